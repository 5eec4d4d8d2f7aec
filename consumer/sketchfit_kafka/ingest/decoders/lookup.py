"""How a field is found by its name, in training and in serving alike.

A name, such as `card.age`, means the first of these that a record has:

1. The key of exactly that name.
2. A key that differs only in letter case, unless it is itself a wanted name. Of several such
   keys, the first in sorted order counts.
3. For a number, that item of a list.
4. For a name with dots, the path through its parts, each of which is found by these same rules.

A path also goes into JSON that is held in a string, and into the `{"TypeName": {...}}` wrapper
that Avro's JSON encoding puts around a union's value.

The scanners and `RecordPicker` are faster ways to the same field: they cache the answers of
`FieldLookup.matches`, and leave every other case to `FieldValues`.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

from sketchfit.errors import RowError
from sketchfit_kafka.ingest.decoders.json_text import parse_json

Record = dict[str, Any]

_CACHED_LAYOUTS = 256
_EMPTY: Record = {}


class Absent:
    """The type of `NO_FIELD`, which tells a field that a record lacks from one that is null."""


NO_FIELD = Absent()


def path_steps(name: str) -> list[str]:
    return name.split(".")


def list_index(name: str) -> int | None:
    return int(name) if name.isdecimal() and len(name) < 10 else None


class FieldLookup:
    """The rules for one set of wanted names.

    With `is_strict`, as in our own messages, keys must match exactly and nothing is unwrapped.
    """

    def __init__(self, names: Iterable[str] = (), *, is_strict: bool = False) -> None:
        self.names = frozenset(each for name in names for each in (name, *path_steps(name)))
        self.is_strict = is_strict
        self._by_folded_case: dict[str, list[str]] = {}
        for name in self.names:
            self._by_folded_case.setdefault(name.casefold(), []).append(name)

    def matches(self, keys: Iterable[Any]) -> dict[str, list[str]]:
        """For each name that some of these keys can stand for, those keys, the best first."""
        found = {key: [key] for key in keys if isinstance(key, str)}
        for key in () if self.is_strict else sorted(found.keys() - self.names):
            for name in self._by_folded_case.get(key.casefold(), ()):
                found.setdefault(name, []).append(key)
        return found

    def is_wanted(self, key: str) -> bool:
        """Whether this key is a wanted name in any letter case."""
        return key.casefold() in self._by_folded_case

    def may_wrap(self, key: object) -> bool:
        """Whether an object with only this key could be Avro's wrapper around a union's value."""
        return (key == "string" and not self.is_strict) or self._may_name_type(key)

    def unwrapped(self, value: Any) -> Any:
        """The object or list that a path goes on into, if `value` holds one. Otherwise `value`."""
        if self.is_strict:
            return value
        if isinstance(value, dict) and len(value) == 1:
            [(key, inner)] = value.items()
            if isinstance(inner, dict | list) and self._may_name_type(key):
                return inner
            if key == "string" and key not in self.names:
                value = inner
        if isinstance(value, str) and value.startswith(("{", "[")):
            try:
                return parse_json(value.encode())
            except (RowError, UnicodeEncodeError):
                pass
        return value

    def value_at(self, document: Any, *path: str) -> Any:
        """What one document has at a path of wanted names, or None."""
        [value] = FieldValues([document], self, is_top=True).at(path).values
        return None if value is NO_FIELD else value

    def _may_name_type(self, key: object) -> bool:
        if self.is_strict or not isinstance(key, str) or self.is_wanted(key):
            return False
        return key in ("map", "array") or "." in key or key[:1].isupper()


def unwrapped(value: Any) -> Any:
    """`FieldLookup.unwrapped`, when no names are wanted."""
    return FieldLookup().unwrapped(value)


def value_at(document: Any, *path: str) -> Any:
    """`FieldLookup.value_at`, when no other names are wanted."""
    return FieldLookup(path).value_at(document, *path)


class FieldValues:
    """What each of some documents has at one path, with `NO_FIELD` where it has nothing."""

    def __init__(self, values: Sequence[Any], lookup: FieldLookup, *, is_top: bool = False) -> None:
        self.values = values
        self._lookup = lookup
        self._is_top = is_top
        self._fields: dict[str, FieldValues] = {}

    @cached_property
    def unwrapped(self) -> Sequence[Any]:
        if self._is_top or self._lookup.is_strict:
            return self.values
        return list(map(self._lookup.unwrapped, self.values))

    @cached_property
    def records(self) -> list[Record]:
        """A value that is not an object counts as an empty one."""
        return [each if isinstance(each, dict) else _EMPTY for each in self.unwrapped]

    def at(self, path: Iterable[str]) -> "FieldValues":
        found = self
        for name in path:
            if name not in found._fields:
                found._fields[name] = FieldValues(found._find(name), self._lookup)
            found = found._fields[name]
        return found

    @cached_property
    def _matches(self) -> dict[str, list[str]]:
        return self._lookup.matches(set().union(*self.records))

    def _find(self, name: str) -> list[Any]:
        """The four rules in order. Each fills in only what the earlier ones left absent."""
        values = [record.get(name, NO_FIELD) for record in self.records]
        if Absent not in map(type, values):
            return values
        if not self._lookup.is_strict:
            # Ranked, so that a record costs its own size however many spellings the others have.
            if ranks := {k: n for n, k in enumerate(self._matches.get(name, ())) if k != name}:
                values = _filled(values, (_best(record, ranks) for record in self.records))
            if (index := list_index(name)) is not None:
                values = _filled(values, (_item(each, index) for each in self.unwrapped))
        if len(steps := path_steps(name)) > 1 and Absent in map(type, values):
            values = _filled(values, self.at(steps).values)
        return values


class RecordPicker:
    """Picks the same names out of one record after another, in a few microseconds each."""

    def __init__(self, names: Sequence[str]) -> None:
        self._lookup = FieldLookup(names)
        self._layout = lru_cache(_CACHED_LAYOUTS)(partial(_layout, self._lookup, names))

    def pick(self, record: Mapping[str, Any]) -> Record:
        """The value of each name, or None."""
        keys, paths = self._layout(tuple(record))
        picked = {name: None if key is None else record[key] for name, key in keys}
        for name, steps in paths:
            # An exact key always wins, so a search is needed only if this walk fails.
            value: Any = record
            for step in steps:
                value = value.get(step, NO_FIELD) if type(value) is dict else NO_FIELD
            if value is NO_FIELD:
                value = self._lookup.value_at({steps[0]: record[steps[0]]}, name)
            picked[name] = value
        return picked


def _layout(
    lookup: FieldLookup, names: Sequence[str], keys: Sequence[str]
) -> tuple[list[tuple[str, str | None]], list[tuple[str, list[str]]]]:
    """For a record with these keys: each name's key, and the steps to names that may be nested."""
    matches = lookup.matches(keys)
    paths = ((name, path_steps(name)) for name in names if name not in matches)
    return (
        [(name, matches[name][0] if name in matches else None) for name in names],
        [(name, [matches[top][0], *rest]) for name, (top, *rest) in paths if top in matches],
    )


def _filled(values: Sequence[Any], others: Iterable[Any]) -> list[Any]:
    return [b if a is NO_FIELD else a for a, b in zip(values, others, strict=True)]


def _best(record: Record, ranks: dict[str, int]) -> Any:
    keys = ranks.keys() & record.keys()
    return record[min(keys, key=ranks.__getitem__)] if keys else NO_FIELD


def _item(value: Any, index: int) -> Any:
    return value[index] if isinstance(value, list) and index < len(value) else NO_FIELD
