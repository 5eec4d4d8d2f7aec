"""Messages that are plain Python already, as a table. The rules for finding a field are here."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sketchfit.errors import RowError
from sketchfit.features.columns import Coded, Column, Members, column_from, members_from
from sketchfit.utils.arrays import Flags, Integers
from sketchfit_kafka.ingest.decoders.base import ABSENT, NULL, OBJECT, OTHER, Path, Wanted
from sketchfit_kafka.ingest.decoders.json_text import parse_json
from sketchfit_kafka.ingest.decoders.values import PLAIN, plain_value

Record = dict[str, Any]


class _Absent:
    pass


_ABSENT = _Absent()
_KINDS = {_Absent: ABSENT, type(None): NULL, dict: OBJECT}
_NOTHING: Record = {}


class DocumentTable:
    """`schemas` has each document's Kafka Connect schema, if any came with one."""

    def __init__(
        self, documents: Sequence[Any], wanted: Wanted, schemas: Sequence[Any] | None = None
    ) -> None:
        self._documents = documents
        self._wanted = wanted
        self._schemas = schemas or [None] * len(documents)
        self._top = _Values(documents, wanted.names, is_top=True, is_strict=wanted.is_strict)

    def __len__(self) -> int:
        return len(self._documents)

    def column(self, path: Path) -> Column:
        values = self._at(path).values
        if not PLAIN.issuperset(map(type, values)):
            values = [None if each is _ABSENT else plain_value(each) for each in values]
        return column_from(values)

    def kinds(self, path: Path) -> Integers:
        values = self._at(path).opened
        return np.array([_KINDS.get(type(each), OTHER) for each in values], np.int8)

    def members(self, path: Path) -> Members:
        members = members_from(self._at(path).objects)
        codes, others = members.others
        return members._replace(others=Coded(codes, list(map(plain_value, others))))

    def unknown_fields(self, path: Path) -> Column:
        known = self._wanted.children(path)
        return column_from(
            [
                None if known.issuperset(each) else next(str(n) for n in each if n not in known)
                for each in self._at(path).objects
            ]
        )

    def document(self, row: int) -> Any:
        return self._documents[row]

    def schema(self, row: int) -> Any:
        return self._schemas[row]

    def wrapped(self) -> Flags:
        return np.array([schema is not None for schema in self._schemas], np.bool_)

    def _at(self, path: Path) -> "_Values":
        values = self._top
        for name in path:
            values = values.field(name)
        return values


def pick(record: Mapping[str, Any], name: str, names: Collection[str] = ()) -> Any:
    """One record's field, or None. `names` are those of the other wanted fields."""
    if name in record:
        return record[name]
    [value] = _Values([dict(record)], {*names, *name.split(".")}, is_top=True).field(name).values
    return None if value is _ABSENT else value


def value_at(document: Any, path: Path) -> Any:
    """What one document has at a path, or None."""
    for depth, name in enumerate(path):
        record = opened(document, path) if depth else document
        document = pick(record, name) if isinstance(record, dict) else None
    return document


def opened(value: Any, names: Collection[str] = ()) -> Any:
    """What a path goes on into: JSON that is held in a string, or a union's branch."""
    if isinstance(value, dict) and len(value) == 1:
        [(name, branch)] = value.items()
        if isinstance(branch, dict | list) and may_name_branch(name, names):
            return branch
        value = value.get("string", value) if "string" not in names else value
    if isinstance(value, str) and value.startswith(("{", "[")):
        try:
            return parse_json(value.encode())
        except (RowError, UnicodeEncodeError):
            pass
    return value


def may_name_branch(name: object, names: Collection[str]) -> bool:
    """Whether this could be the type's name that Avro's JSON encoding puts around a value."""
    if not isinstance(name, str) or name in names:
        return False
    is_type = name in ("map", "array") or "." in name or name[:1].isupper()
    return is_type and not any(is_spelling(name, wanted, ()) for wanted in names)


def is_spelling(given: str, wanted: str, names: Collection[str]) -> bool:
    """Letter case does not matter, unless the settings use both spellings."""
    return given == wanted or (given not in names and given.casefold() == wanted.casefold())


class _Values:
    """What each document has at one path. With `is_strict`, only exact names of objects count."""

    def __init__(
        self,
        values: Sequence[Any],
        names: Collection[str],
        *,
        is_top: bool = False,
        is_strict: bool = False,
    ) -> None:
        self.values = values
        self._names = names
        self._is_top = is_top
        self._is_strict = is_strict
        self._fields: dict[str, _Values] = {}

    @cached_property
    def opened(self) -> Sequence[Any]:
        if self._is_top or self._is_strict:
            return self.values
        return [opened(each, self._names) for each in self.values]

    @cached_property
    def objects(self) -> list[Record]:
        return [each if isinstance(each, dict) else _NOTHING for each in self.opened]

    def field(self, name: str) -> "_Values":
        """The field of this name, else the one at this dotted path."""
        if name not in self._fields:
            values = self._named(name)
            if "." in name and _Absent in map(type, values):
                deeper = self
                for step in name.split("."):
                    deeper = deeper.field(step)
                values = _either(values, deeper.values)
            self._fields[name] = _Values(values, self._names, is_strict=self._is_strict)
        return self._fields[name]

    def _named(self, name: str) -> list[Any]:
        values = [each.get(name, _ABSENT) for each in self.objects]
        if self._is_strict or _Absent not in map(type, values):
            return values
        if name.isdecimal() and len(name) < 10:
            return _either(self._respelt(name, values), [_item(e, int(name)) for e in self.opened])
        return self._respelt(name, values)

    def _respelt(self, name: str, values: list[Any]) -> list[Any]:
        if not (spellings := self._spellings.get(name.casefold(), set()) - {name}):
            return values
        # Of several spellings in one document, the first in the alphabet counts.
        return [
            each[min(found)] if value is _ABSENT and (found := spellings & each.keys()) else value
            for value, each in zip(values, self.objects, strict=True)
        ]

    @cached_property
    def _spellings(self) -> dict[str, set[str]]:
        spellings: dict[str, set[str]] = {}
        for name in set().union(*self.objects):
            if isinstance(name, str) and name not in self._names:
                spellings.setdefault(name.casefold(), set()).add(name)
        return spellings


def _either(values: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    return [b if a is _ABSENT else a for a, b in zip(values, others, strict=True)]


def _item(value: Any, index: int) -> Any:
    return value[index] if isinstance(value, list) and index < len(value) else _ABSENT
