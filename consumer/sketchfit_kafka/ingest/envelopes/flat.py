"""Ordinary events, or a table's rows. Fields that the settings do not name are ignored."""

from sketchfit.core.updates import INSERT
from sketchfit.errors import RowError, quoted
from sketchfit.features.faults import Faults
from sketchfit.utils.arrays import Flags, Integers
from sketchfit_kafka.config import Config
from sketchfit_kafka.ingest.decoders.base import (
    ABSENT,
    NULL,
    OBJECT,
    OTHER,
    MessageTable,
    Path,
    Wanted,
)
from sketchfit_kafka.ingest.decoders.lookup import Record, value_at
from sketchfit_kafka.ingest.envelopes.base import Contents, MessageKeys, not_an_object
from sketchfit_kafka.ingest.envelopes.fields import Condition, RowFields

# What Debezium's ExtractNewRecordState transform makes of a delete.
_REWRITTEN_DELETE = {"__deleted": True}


class FlatEnvelope:
    absent_is_zero = False

    def __init__(self, config: Config) -> None:
        source = config.input
        self._fields = RowFields(config)
        self._row: Path = () if source.row is None else (source.row,)
        self._upserts = not config.settings.kind.is_linear
        marks = (_REWRITTEN_DELETE, source.delete_when) if self._upserts else ()
        self._delete_marks = [Condition(each) for each in marks if each]
        marking = ((name,) for each in self._delete_marks for name in each.names)
        self.wanted = Wanted(tuple(dict.fromkeys([(), *self._fields.paths(self._row), *marking])))

    def json_keys(self, table: MessageTable | None) -> Flags | bool:
        return self._upserts or (table is not None and table.wrapped())

    def example(self, table: MessageTable, row: int) -> Record:
        return self._fields.record(table, self._row, row)

    def open(self, table: MessageTable, keys: MessageKeys, faults: Faults) -> Contents:
        message, row = table.kinds(()), table.kinds(self._row)
        faults.mark(message == OTHER, lambda at: not_an_object("the message", table.document(at)))
        deletes = (message == NULL) | (row == NULL)
        for mark in self._delete_marks:
            deletes |= mark.holds(table, ())
        if not self._upserts:
            problem = 'the message has no value; to have it delete a row, set updates = "upserts"'
            faults.mark(deletes, RowError("empty", problem))
        if self._row:
            self._check_row(table, row, ~deletes, keys, faults)
        image = self._fields.image(table, self._row, (row == OBJECT) & ~deletes, INSERT, faults)
        self._fields.require_ids(image, faults)
        return Contents([image], deletes, self._fields.ids(table, self._row))

    def _check_row(
        self, table: MessageTable, kinds: Integers, rows: Flags, keys: MessageKeys, faults: Faults
    ) -> None:
        name = quoted(self._row[0])
        faults.mark(
            rows & (kinds == OTHER),
            lambda at: not_an_object(f"the row {name}", value_at(table.document(at), *self._row)),
        )
        # A changefeed's notes of its own progress have neither a key nor a row.
        is_note = ~keys.given() & self._upserts
        faults.mark(
            rows & (kinds == ABSENT) & ~is_note,
            RowError("bad_message", f"the message has no {name}, which `row` in [input] names"),
        )
