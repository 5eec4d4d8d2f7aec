"""A scan's findings as a table.

Records and plain values are served from arrays. Whatever else a path meets, such as a map or JSON
in a string, is built as plain Python and left to the rules of `DocumentTable`.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sketchfit.features.columns import (
    LARGEST_EXACT_WHOLE,
    Coded,
    Column,
    Members,
    coded,
    column_from,
    taken,
)
from sketchfit.utils.arrays import Flags, Integers
from sketchfit_kafka.ingest.decoders.base import (
    ABSENT,
    NULL,
    OBJECT,
    OTHER,
    MessageTable,
    Path,
    Wanted,
)
from sketchfit_kafka.ingest.decoders.binary_scan import scalars
from sketchfit_kafka.ingest.decoders.binary_scan.cursors import Buffer
from sketchfit_kafka.ingest.decoders.binary_scan.parts import Part, Scalars, Structs, built, size_of
from sketchfit_kafka.ingest.decoders.binary_scan.timestamps import Timestamps
from sketchfit_kafka.ingest.decoders.documents import DocumentTable
from sketchfit_kafka.ingest.decoders.lookup import path_steps
from sketchfit_kafka.ingest.decoders.values import PLAIN, plain_value
from sketchfit_kafka.ingest.limits import MAX_VALUES


class _PathEnd(NamedTuple):
    """The part where a path leaves plain records, the name that led there, and the path's rest."""

    part: Part
    name: Path
    rest: Path


class BinaryScanTable:
    """`document` and `one_by_one` use the library, for what the scan cannot answer cheaply."""

    def __init__(
        self,
        buffer: Buffer,
        parts: list[Part],
        wanted: Wanted,
        document: Callable[[int], Any],
        one_by_one: Callable[[Integers], MessageTable],
    ) -> None:
        self._buffer = buffer
        self._parts = parts
        self._wanted = wanted
        self._document = document
        self._one_by_one = one_by_one
        self._columns: dict[Path, Column] = {}
        self._kinds: dict[Path, Integers] = {}
        self._matches: dict[int, dict[str, list[str]]] = {}
        self.rows = np.flatnonzero(~buffer.declined)
        self._places = np.cumsum(~buffer.declined) - 1

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, path: Path) -> Column:
        if path not in self._columns:
            self._columns[path] = self._column_at(path)
        return self._columns[path]

    def kinds(self, path: Path) -> Integers:
        if path not in self._kinds:
            self._kinds[path] = self._kinds_at(path)
        return self._kinds[path]

    def members(self, path: Path) -> Members | Mapping[str, Column]:
        match self._path_ends(path):
            case [only] if self._is_whole_record(only) and isinstance(only.part, Structs):
                fields = only.part.fields
                if all(self._count(parts) == len(self) for parts in fields.values()):
                    return {name: self.column((*path, name)) for name in fields}
            case ends if all(self._is_number_or_null(each.part) for each in ends):
                return DocumentTable([None] * len(self), self._wanted).members(())
        return self._documents.members(path)

    def unknown_fields(self, path: Path) -> Column:
        known = self._wanted.children(path)
        for each in self._path_ends(path):
            is_known = isinstance(each.part, Structs) and known.issuperset(each.part.fields)
            if not (is_known and self._is_whole_record(each)) and not _is_null(each.part):
                return self._documents.unknown_fields(path)
        return _joined([], len(self))

    def document(self, row: int) -> Any:
        return self._document(int(self.rows[row]))

    def schema(self, row: int) -> Any:
        return None

    def wrapped(self) -> Flags:
        return np.zeros(len(self), np.bool_)

    @cached_property
    def _documents(self) -> MessageTable:
        return self._one_by_one(self.rows)

    def _column_at(self, path: Path) -> Column:
        ends = self._path_ends(path)
        if self._is_too_large(ends):
            return self._documents.column(path)
        pieces = [self._piece(each) for each in ends if not _is_null(each.part)]
        return _joined(pieces, len(self))

    def _kinds_at(self, path: Path) -> Integers:
        ends = self._path_ends(path)
        others = [each for each in ends if not self._is_whole_record(each)]
        if self._is_too_large(others):
            return self._documents.kinds(path)
        kinds = np.full(len(self), ABSENT, np.int8)
        for each in ends:
            if self._is_whole_record(each):
                kinds[self._places_of(each.part)] = OBJECT
            elif _is_null(each.part):
                kinds[self._places_of(each.part)] = ABSENT if each.rest else NULL
            else:
                places, column = self._built(each.part)
                if isinstance(column, Coded):
                    table = self._table_of(each, column)
                    kinds[places] = table.kinds(each.name + each.rest)[column.codes]
                elif not each.rest:
                    kinds[places] = OTHER
        return kinds

    def _path_ends(self, path: Path) -> list[_PathEnd]:
        return [end for part in self._parts for end in self._follow(_PathEnd(part, (), path))]

    def _follow(self, at: _PathEnd) -> Iterator[_PathEnd]:
        part, _, path = at
        if not path or not isinstance(part, Structs) or not self._is_record(at):
            yield at
            return
        keys, steps = self._keys_for(path[0], part), path_steps(path[0])
        if not keys and len(steps) > 1:
            yield from self._follow(at._replace(rest=(*steps, *path[1:])))
        elif len(keys) > 1:
            yield at  # which key counts differs by message, so `DocumentTable` must decide
        elif keys:
            for child in part.fields[keys[0]]:
                yield from self._follow(_PathEnd(child, path[:1], path[1:]))

    def _keys_for(self, name: str, record: Structs) -> list[str]:
        """The fields that may stand for this name. Only the best, if every message has that."""
        if id(record) not in self._matches:  # `_parts` keeps the record, and so its id, alive
            self._matches[id(record)] = self._wanted.lookup.matches(record.fields)
        keys = self._matches[id(record)].get(name, [])
        return keys[:1] if keys and _is_always_set(record, keys[0]) else keys

    def _is_record(self, at: _PathEnd) -> bool:
        """Whether a path can go straight in. A record of one field may be a wrapper instead."""
        if not isinstance(at.part, Structs) or at.part.convert:
            return False
        record = at.part
        always_set = (key for key in record.fields if _is_always_set(record, key))
        if not at.name or len(list(islice(always_set, 2))) == 2:
            return True
        return not any(map(self._wanted.lookup.may_wrap, record.fields))

    def _is_whole_record(self, at: _PathEnd) -> bool:
        return not at.rest and self._is_record(at)

    def _is_number_or_null(self, part: Part) -> bool:
        return _is_null(part) or (
            isinstance(part, Scalars) and not isinstance(self._built(part)[1], Coded)
        )

    def _is_too_large(self, ends: list[_PathEnd]) -> bool:
        return sum(size_of(each.part) for each in ends) > MAX_VALUES // 2

    def _places_of(self, part: Part) -> Integers:
        return np.asarray(self._places[part.rows[~self._buffer.declined[part.rows]]])

    def _count(self, parts: list[Part]) -> int:
        return sum(len(self._places_of(part)) for part in parts)

    def _built(self, part: Part) -> tuple[Integers, Column]:
        rows, column = built(part, self._buffer)
        return self._places[rows], column

    def _piece(self, at: _PathEnd) -> tuple[Integers, Column]:
        places, column = self._built(at.part)
        if not isinstance(column, Coded):
            return (places[:0], column[:0]) if at.rest else (places, column)
        if at.rest:
            values = self._table_of(at, column).column(at.name + at.rest)
        elif isinstance(column.distinct, Timestamps):
            return places, Coded(column.codes, column.distinct.texts())
        elif PLAIN.issuperset(map(type, column.distinct)) and isinstance(at.part, Scalars):
            return places, column
        else:
            values = column_from(list(map(plain_value, column.distinct)))
        return places, taken(values, column.codes)

    def _table_of(self, at: _PathEnd, column: Coded) -> DocumentTable:
        values = column.distinct
        return DocumentTable([{at.name[0]: v} for v in values] if at.name else values, self._wanted)


def _is_always_set(record: Structs, key: str) -> bool:
    return sum(len(part.rows) for part in record.fields[key]) == len(record.rows)


def _is_null(part: Part) -> bool:
    return isinstance(part, Scalars) and part.read is scalars.nulls


def _joined(pieces: list[tuple[Integers, Column]], count: int) -> Column:
    """One column from those of separate rows. The other rows are missing."""
    pieces = [(places, column) for places, column in pieces if len(places)]
    if len(pieces) == 1 and len(pieces[0][0]) == count:
        return pieces[0][1]
    if pieces and all(_fits_floats(column) for _, column in pieces):
        numbers = np.full(count, np.nan)
        for places, column in pieces:
            numbers[places] = column
        is_whole = all(np.asarray(column).dtype.kind != "f" for _, column in pieces)
        return numbers.astype(np.int64) if is_whole and not np.isnan(numbers).any() else numbers
    codes = np.zeros(count, np.intp)
    distinct: list[object] = [None]
    for places, column in pieces:
        own = coded(column)
        codes[places] = own.codes + len(distinct)
        distinct += own.distinct
    return Coded(codes, distinct)


def _fits_floats(column: Column) -> bool:
    if isinstance(column, Coded) or column.dtype.kind == "b":
        return False
    limit = LARGEST_EXACT_WHOLE
    return column.dtype.kind == "f" or -limit < int(column.min()) <= int(column.max()) < limit
