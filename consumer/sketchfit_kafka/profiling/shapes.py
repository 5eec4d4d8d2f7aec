"""The shape of a topic's messages: the format, where the row is, and what marks a delete."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from sketchfit.errors import quoted
from sketchfit_kafka.ingest.decoders.lookup import Record, unwrapped
from sketchfit_kafka.ingest.files.json_lines import flattened

_OUR_FIELDS = {"op", "label", "features", "before", "time"}
_ROW_NAMES = ("after", "fulldocument", "data", "row", "record", "new", "payload", "value", "entity")
_OP_NAME = re.compile(r"(?i)(^|[._-])(op|operation|action|event|change)(_?(type|name))?$|^type$")
_LAST_WORD = re.compile(r"(.*?)([A-Z]?[a-z]+|[A-Z]+)", re.DOTALL)
# Each word for a new or a changed row, with the word for a delete that goes with it.
_INSERTS = {"insert": "delete", "create": "delete", "read": "delete", "snapshot": "delete"}
_INSERTS |= {"inserted": "deleted", "created": "deleted", "i": "d", "c": "d", "r": "d"}
_UPDATES = {"update": "delete", "upsert": "delete", "replace": "delete", "modify": "remove"}
_UPDATES |= {"updated": "deleted", "changed": "deleted", "modified": "deleted", "u": "d"}
_DELETES = {"delete", "deleted", "remove", "removed", "erase", "erased", "d"}


class MessageShape(NamedTuple):
    format: str
    row: str | None = None  # the field of an envelope that holds the row
    op: str | None = None  # the field that says what a message does
    deletes: Sequence[str] = ()  # its values that mark a delete
    evidence: str = ""  # what shows that the messages are changes to a table, if anything does
    weak_evidence: str = ""  # the same, but new events could look like this too

    def row_of(self, value: Record) -> Record | None:
        """The row that a message inserts or updates. None if it deletes, or holds no row."""
        if self.op and value.get(self.op) in self.deletes:
            return None
        if self.format == "flat" and str(value.get("__deleted")).lower() == "true":
            return None
        return self.body_of(value)

    def is_insert(self, value: Record) -> bool:
        return self.op is not None and _parts(str(value.get(self.op)))[1].lower() in _INSERTS

    def body_of(self, value: Record) -> Record | None:
        """The row's fields in a message, even in one that deletes the row."""
        field = {"json": "features", "debezium": "after"}.get(self.format, self.row)
        row = unwrapped(value.get(field)) if field else value
        return row if isinstance(row, dict) and (row or self.format == "json") else None


def shape_of(values: Sequence[Record]) -> MessageShape:
    [(format, _)] = Counter(map(_format_of, values)).most_common(1)
    if format == "debezium":
        return MessageShape(format, evidence="these are Debezium's changes to a table")
    if format == "json":
        return MessageShape(
            format, evidence="changes come without the old row" * any(map(_lacks_old_row, values))
        )
    shape = _with_op(MessageShape(format, _row_field(values)), values)
    if any("__deleted" in value for value in values):
        return shape._replace(evidence="Debezium has unwrapped these changes, and marks __deleted")
    if shape.row and not shape.evidence:
        if any(value.get(shape.row, ...) is None for value in values):
            return shape._replace(evidence=f"{quoted(shape.row)} is null where a row was deleted")
        if shape.row.lower() == "after":
            return shape._replace(evidence=f"{quoted(shape.row)} holds each row after a change")
        if not shape.weak_evidence and any(
            type(v) in (bool, float) for e in values for v in e.values()
        ):
            return shape._replace(row=None)  # data beside it means that this is no envelope
    return shape


def _format_of(value: Record) -> str:
    if _OUR_FIELDS.issuperset(value) and isinstance(value.get("features"), dict):
        return "json"
    if value == {"op": "delete"}:
        return "json"
    is_change = value.get("op") in ("c", "r", "u", "d") and ("after" in value or "before" in value)
    return "debezium" if is_change else "flat"


def _lacks_old_row(value: Record) -> bool:
    needed = {"update": "before", "delete": "features"}.get(str(value.get("op")))
    return needed is not None and value.get(needed) is None


def _row_field(values: Sequence[Record]) -> str | None:
    """A field that holds an object, and has one of the usual names for a row."""
    objects = Counter(
        name
        for value in values
        for name in value
        if name.lower() in _ROW_NAMES and isinstance(unwrapped(value[name]), dict)
    )
    common = [name for name, count in objects.items() if 4 * count >= len(values)]
    return min(common, key=lambda name: _ROW_NAMES.index(name.lower()), default=None)


def _with_op(shape: MessageShape, values: Sequence[Record]) -> MessageShape:
    fields: dict[str, Counter[str]] = defaultdict(Counter)
    for value in values:
        for name, text in value.items():
            if isinstance(text, str) and _OP_NAME.search(name) and not name.startswith("__"):
                fields[name][text] += 1
    for name, counts in fields.items():
        words = {text: _parts(text)[1].lower() for text in counts}
        known = [text for text in counts if words[text] in {*_INSERTS, *_UPDATES, *_DELETES}]
        if sum(counts[text] for text in known) < 0.8 * len(values):
            continue
        deletes = [text for text in known if words[text] in _DELETES]
        changes = deletes or [text for text in known if words[text] in _UPDATES]
        why = f"{quoted(name)} says what happened to a row, such as {quoted((changes or known)[0])}"
        shape = shape._replace(op=name, deletes=sorted(deletes) or [_delete_like(known[0])])
        return shape._replace(evidence=why) if changes else shape._replace(weak_evidence=why)
    return shape


def _parts(op: str) -> tuple[str, str]:
    """Split an op into its prefix and its verb, as in AccountCreated or account.created."""
    found = _LAST_WORD.fullmatch(op) if len(op) < 100 else None
    return (found[1], found[2]) if found else ("", op)


def _delete_like(op: str) -> str:
    """How the writer of this op would spell a delete."""
    start, verb = _parts(op)
    word = (_INSERTS | _UPDATES)[verb.lower()]
    word = word.upper() if verb.isupper() else word.title() if verb.istitle() else word
    return start.removeprefix("bootstrap-") + word  # Maxwell's snapshots are bootstrap-insert


def fields_of(row: Record) -> dict[str, Any]:
    return dict(flattened(row))
