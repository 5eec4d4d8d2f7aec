"""A scan's result: a tree shaped like the schema. Each part lists the messages that have it."""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sketchfit.features.columns import Coded, Column, as_array
from sketchfit.utils.arrays import Integers
from sketchfit_kafka.ingest.decoders.binary_scan.cursors import Buffer, Spans
from sketchfit_kafka.ingest.decoders.binary_scan.scalars import Read
from sketchfit_kafka.ingest.decoders.binary_scan.timestamps import timestamp_column

Part: TypeAlias = "Scalars | Structs | Lists"


class Scalars(NamedTuple):
    rows: Integers
    spans: Spans
    read: Read


class Structs(NamedTuple):
    """Records. A field has several parts if its type or its position differs between messages."""

    rows: Integers
    fields: dict[str, list[Part]]
    convert: Callable[[dict[str, Any]], object] | None = None  # such as to a decimal
    is_timestamp: bool = False  # a Protobuf Timestamp, with `seconds` and `nanos`


class Lists(NamedTuple):
    """Lists, whose items are in the order of `items`. A map's items have a key and a value."""

    rows: Integers
    items: list[Part]
    is_map: bool = False


def built(part: Part, buffer: Buffer) -> tuple[Integers, Column]:
    """The messages that have this part and were not declined, and their values."""
    rows, is_kept = part.rows, ~buffer.declined[part.rows]
    if isinstance(part, Scalars):
        if is_kept.all():
            return rows, part.read(buffer, part.spans)
        return rows[is_kept], part.read(buffer, Spans(*(each[is_kept] for each in part.spans)))
    rows = rows[is_kept]
    if isinstance(part, Structs):
        if part.is_timestamp and (column := _timestamps(part, rows, buffer)):
            return rows, column
        values = _structs(part, rows.tolist(), buffer)
    else:
        values = _lists(part, rows.tolist(), buffer)
    return rows, Coded(np.arange(len(rows)), values)


def size_of(part: Part) -> int:
    """How many values `built` would make."""
    if isinstance(part, Scalars):
        return len(part.rows)
    children = part.items if isinstance(part, Lists) else chain(*part.fields.values())
    return len(part.rows) + sum(map(size_of, children))


def _timestamps(part: Structs, rows: Integers, buffer: Buffer) -> Coded | None:
    seconds, nanos = np.zeros((2, len(buffer.declined)), np.int64)
    for counts, name in (seconds, "seconds"), (nanos, "nanos"):
        for places, column in (built(each, buffer) for each in part.fields[name]):
            counts[places] = as_array(column)
    return timestamp_column(seconds[rows], 1, nanos[rows] // 1000)


def _structs(part: Structs, rows: list[int], buffer: Buffer) -> list[Any]:
    structs: dict[int, dict[str, Any]] = {row: {} for row in rows}
    for name, parts in part.fields.items():
        for row, value in _pairs(parts, buffer):
            structs[row][name] = value
    return list(map(part.convert, structs.values()) if part.convert else structs.values())


def _lists(part: Lists, rows: list[int], buffer: Buffer) -> list[Any]:
    lists: dict[int, list[Any]] = {row: [] for row in rows}
    for row, item in _pairs(part.items, buffer):
        lists[row].append(item)
    if part.is_map:
        return [{str(each["key"]): each["value"] for each in items} for items in lists.values()]
    return list(lists.values())


def _pairs(parts: list[Part], buffer: Buffer) -> list[tuple[int, Any]]:
    pairs: list[tuple[int, Any]] = []
    for part in parts:
        rows, column = built(part, buffer)
        pairs += zip(rows.tolist(), as_array(column).tolist(), strict=True)
    return pairs
