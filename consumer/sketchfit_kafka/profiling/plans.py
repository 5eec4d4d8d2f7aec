"""The [input] settings that a file or a topic calls for, each with its reason."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from sketchfit.core.settings import UpdateKind
from sketchfit.errors import SketchfitError, quoted
from sketchfit.features.columns import column_from
from sketchfit_kafka.ingest.decoders.lookup import Record
from sketchfit_kafka.profiling.guesses import (
    ID_NAME,
    Guess,
    column_named,
    guess_feature,
    guess_id,
    guess_label,
    is_called_id,
    lacks_labels,
)
from sketchfit_kafka.profiling.profiles import ColumnProfile, DataProfile
from sketchfit_kafka.profiling.row_ids import RowId, better_id_than_keys, keyed_by
from sketchfit_kafka.profiling.shapes import MessageShape, fields_of, shape_of
from sketchfit_kafka.profiling.topic import TopicSample
from sketchfit_kafka.profiling.update_kind import KeyStatistics, KindChoice, choose_kind
from sketchfit_kafka.profiling.warnings import (
    deletion_time_warnings,
    event_warnings,
    table_warnings,
)

_MOST_FIELDS = 10_000
_SOFT_DELETE = re.compile(r"(?i)_?(is_?)?deleted")
_FORMATS = {
    "json": "sketchfit's own messages, as `sketchfit send` writes them",
    "flat": "plain messages; fields that are not named here are ignored",
    "debezium": "Debezium's change events",
}
_KINDS = {
    "rows": "each message is a new row, or brings the old one",
    "cells": "messages may add to single cells",
    "upserts": "an id's newest message is its row",
}


class GivenOptions(NamedTuple):
    """The options that the user gave to `init`."""

    label: str | None
    positive: str | None
    id: str | None
    updates: UpdateKind | None
    ignored: Sequence[str]


class Setting(NamedTuple):
    value: Any
    reason: str = ""


class Plan(NamedTuple):
    description: str
    settings: dict[str, Setting]
    features: list[Guess]
    flags: dict[str, Setting]  # for a file, what `fit` and `send` need to be told
    warnings: Sequence[str] = ()


def plan_file(data: DataProfile, options: GivenOptions) -> Plan:
    flags = _label(data, options)
    if id := column_named(data, options.id, "--id") if options.id else guess_id(data):
        flags["id"] = Setting(id)
    elif options.updates == "upserts":
        raise SketchfitError("upserts replace rows by their ids; name that column with --id")
    updates = options.updates or "rows"
    hint = '; "upserts" change rows by id alone' * (options.updates is None)
    settings = {"format": Setting("json", _FORMATS["json"])}
    settings["updates"] = Setting(updates, _KINDS[updates] + hint)
    return Plan(data.description, settings, _features(data, flags, ()), flags)


def plan_topic(sample: TopicSample, options: GivenOptions) -> Plan:
    """Raises `UndecidedError` if the update kind is unclear and `options.updates` is not given."""
    values = [event.value for event in sample.events if event.value is not None]
    shape = shape_of(values)
    keys, data = KeyStatistics(sample, shape), _profile_rows(sample, shape, values)
    if options.updates:
        choice = KindChoice(options.updates, _KINDS[options.updates])
    else:
        has_id = options.id or _row_id(data) or better_id_than_keys(sample, shape)
        choice = choose_kind(sample, shape, keys, has_id=bool(has_id))
    settings = {"format": Setting(shape.format, _FORMATS[shape.format])}
    settings["updates"] = Setting(*choice)
    if shape.format == "json":
        # Keep every feature: our own messages are rejected if they name one that is not listed.
        ignored = {column_named(data, name, "--ignore") for name in options.ignored}
        kept = [name for name in data.profiles if name not in ignored]
        return Plan(
            data.description, settings, [guess_feature(data, n, keep=True) for n in kept], {}
        )

    is_table = choice.updates == "upserts"
    if shape.format == "flat" and not (is_table and _holds_label(data, options)):
        shape = shape._replace(row=None) if is_table else MessageShape("flat")
        data = _profile_rows(sample, shape, values)
    own = better_id_than_keys(sample, shape) if is_table else None
    inside = "after." if shape.format == "debezium" else f"{shape.row}." if shape.row else ""
    label = _label(data, options)
    if is_table and shape.format == "flat":
        settings |= _envelope(shape, values, data, label["label"].value)
    settings |= label
    if options.id:
        settings["id"] = Setting(column_named(data, options.id, "--id"))
    elif is_table:
        settings |= _id_of_rows(sample, data, keys, own, inside)
    elif shape.format == "flat" and keys.pairs:
        settings |= _id_of_events(keys, settings)
    marks = settings["delete_when"].value if "delete_when" in settings else ()
    taken = {name.removeprefix(inside) for name in marks if name.startswith(inside)}
    taken |= {column_named(data, name, "--ignore") for name in options.ignored}
    if is_table or shape.format == "debezium" or not keys.pairs:
        taken |= {name.removeprefix(inside) for name in keys.fields if name.startswith(inside)}
    plan = Plan(data.description, settings, _features(data, settings, taken), {})
    if not is_table:
        return plan._replace(warnings=list(event_warnings(sample, shape, data)))
    found = _warnings_for_table(plan, sample, shape, own, inside)
    return plan._replace(warnings=[*found, *deletion_time_warnings(data)])


def _warnings_for_table(
    plan: Plan, sample: TopicSample, shape: MessageShape, own: RowId | None, inside: str
) -> Iterator[str]:
    id = plan.settings.get("id")
    if own and not id:
        yield (
            f"going by {quoted(own.name)}, {own.reason}, but this topic deletes by key, so each "
            "key is taken for one row. If that field names the rows, give it with --id."
        )
    used = [plan.settings["label"].value, *(g.feature["name"] for g in plan.features if g.is_used)]
    rows = keyed_by(id.value, sample, shape) if id and shape.format == "flat" else sample
    yield from table_warnings(rows, shape, [inside + name for name in used])


def _profile_rows(
    sample: TopicSample, shape: MessageShape, values: Sequence[Record]
) -> DataProfile:
    rows = [row for row in map(shape.row_of, values) if row is not None]
    columns: dict[str, list[Any]] = defaultdict(list)
    for row in rows:
        for name, value in (row if shape.format == "json" else fields_of(row)).items():
            columns[name].append(value)
    if len(columns) > _MOST_FIELDS:
        raise SketchfitError(f"{sample.topic} has over {_MOST_FIELDS:,} different fields")
    if not columns:
        raise SketchfitError(f"no message that was read from {sample.topic} holds a row")
    profiles = {name: ColumnProfile() for name in columns}
    for name, given in columns.items():
        # In our own messages an absent feature is 0; in others' it is missing.
        column = column_from(given + [None] * (shape.format != "json") * (len(rows) - len(given)))
        profiles[name].add(column, column)
    description = f"{len(sample.messages):,} messages of {sample.topic}"
    return DataProfile(description, profiles, sample.is_complete)


def _holds_label(data: DataProfile, options: GivenOptions) -> bool:
    """Whether the label is in the supposed row. If not, the whole message is the row."""
    if options.label is None:
        return any(len(profile.counts) == 2 for profile in data.profiles.values())
    try:
        return bool(column_named(data, options.label, "--label"))
    except SketchfitError:
        return False


def _label(data: DataProfile, options: GivenOptions) -> dict[str, Setting]:
    label = guess_label(data, options.label, options.positive)
    settings = {"label": Setting(label)}
    if options.positive is not None:
        settings["positive"] = Setting(options.positive)
    if lacks_labels(data.profiles[label]):
        settings["skip_unlabelled"] = Setting(True, "some rows have no label yet")
    return settings


def _envelope(
    shape: MessageShape, values: Sequence[Record], data: DataProfile, label: str
) -> dict[str, Setting]:
    settings = {"row": Setting(shape.row, "the field that holds the row")} if shape.row else {}
    if shape.op:
        is_seen = any(value.get(shape.op) in shape.deletes for value in values)
        marks = shape.deletes[0] if len(shape.deletes) == 1 else list(shape.deletes)
        reason = "as deletes were marked" if is_seen else "a guess, as no delete was seen: check it"
        return settings | {"delete_when": Setting({shape.op: marks}, reason)}
    for name, profile in data.profiles.items():
        if _SOFT_DELETE.fullmatch(name) and name != label:
            mark = 1 if profile.counts.keys() <= {"0", "1"} else True
            path = f"{shape.row}.{name}" if shape.row else name
            reason = "it looks like a soft delete; remove this line to keep such rows"
            return settings | {"delete_when": Setting({path: mark}, reason)}
    return settings


def _row_id(data: DataProfile) -> str | None:
    """A field called id, or else the only one that has the name of an id."""
    likely = [n for n, each in data.profiles.items() if ID_NAME.search(n) and not each.blanks]
    likely = list(filter(is_called_id, likely)) or likely
    return likely[0] if len(likely) == 1 else None


def _id_of_rows(
    sample: TopicSample, data: DataProfile, keys: KeyStatistics, own: RowId | None, inside: str
) -> dict[str, Setting]:
    """The `id` setting for upserts. Keys are preferred, since a tombstone has only its key."""
    if own and not (keys.count and (sample.is_compacted or keys.tombstones or inside == "after.")):
        return {"id": Setting(own.name, own.reason)}
    if not keys.count:
        if (id := _row_id(data)) is None:
            raise SketchfitError("the messages have no keys; name each row's id field with --id")
        return {"id": Setting(id, "the messages have no keys")}
    return {}


def _id_of_events(keys: KeyStatistics, settings: dict[str, Setting]) -> dict[str, Setting]:
    """Rows with one id are sampled together or not at all, so the key must not be the id."""
    if keys.unique:
        return {"id": Setting(keys.unique[0], "it tells apart the events that share a key")}
    updates, reason = settings["updates"]
    caveat = "events that share a key are sampled together, so give them an `id` field if you can"
    return {"updates": Setting(updates, f"{reason}; {caveat}")}


def _features(data: DataProfile, roles: dict[str, Setting], taken: Collection[str]) -> list[Guess]:
    taken = {*taken, *(roles[role].value for role in ("label", "id") if role in roles)}
    guesses = [guess_feature(data, n, keep=False) for n in data.profiles if n not in taken]
    if not any(guess.is_used for guess in guesses):
        listed = ", ".join(quoted(guess.feature["name"]) for guess in guesses[:10])
        raise SketchfitError(
            f"nothing in {data.description} can be a feature" + (listed and f": {listed}")
        )
    return guesses
