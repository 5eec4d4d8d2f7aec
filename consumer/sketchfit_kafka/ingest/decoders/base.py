"""What a decoder is given and what it returns. It knows an encoding, and no shape of message."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from sketchfit.features.columns import Column, Members
from sketchfit.utils.arrays import Bytes, Flags, Integers, starts_of
from sketchfit_kafka.ingest.decoders.lookup import FieldLookup

# Names from the top of a message down, such as ("after", "card.age"). `lookup.py` says how each
# is found. The empty path is the message itself.
Path = tuple[str, ...]

ABSENT, NULL, OBJECT, OTHER = range(4)


@dataclass(frozen=True)
class Wanted:
    """All that will be asked of the tables, so that a decoder may pass over the rest."""

    fields: tuple[Path, ...]  # for `column` and `kinds`
    maps: tuple[Path, ...] = ()  # for `members`
    is_strict: bool = False  # whether `unknown_fields` will be asked for. Names are then exact.

    @cached_property
    def lookup(self) -> FieldLookup:
        names = (name for path in (*self.fields, *self.maps) for name in path)
        return FieldLookup(names, is_strict=self.is_strict)

    def children(self, path: Path) -> frozenset[str]:
        paths = (*self.fields, *self.maps)
        return frozenset(each[-1] for each in paths if each and each[:-1] == path)


class Bodies(list[bytes]):
    """Messages' bytes, with what several stages need of them worked out once."""

    @classmethod
    def of(cls, bodies: Sequence[bytes]) -> "Bodies":
        return bodies if isinstance(bodies, Bodies) else cls(bodies)

    @classmethod
    def with_nulls(cls, parts: Iterable[bytes | None]) -> "Bodies":
        """A null becomes no bytes."""
        bodies = cls(parts)  # type: ignore[arg-type]
        try:
            _ = bodies.lengths
        except TypeError:
            return cls([each or b"" for each in bodies])
        return bodies

    @cached_property
    def lengths(self) -> Integers:
        return np.fromiter(map(len, self), np.int64, len(self))

    @cached_property
    def joined(self) -> bytes:
        """With a zero byte after each, and room to read a whole word at any of their bytes."""
        return b"\0".join([*self, bytes(16)])

    @property
    def first_bytes(self) -> Bytes:
        return np.frombuffer(self.joined, np.uint8)[starts_of(self.lengths + 1)[:-1]]

    def among(self, rows: Integers) -> "Bodies":
        """These rows, which are in order."""
        if len(rows) == len(self):
            return self
        taken = Bodies(map(self.__getitem__, rows.tolist()))
        taken.lengths = self.lengths[rows]
        return taken


class MessageTable(Protocol):
    """Decoded messages, a row for each. A name is also found in another letter case."""

    def __len__(self) -> int: ...

    def column(self, path: Path) -> Column:
        """Plain values, which are missing where the field is absent or null."""

    def kinds(self, path: Path) -> Integers:
        """ABSENT, NULL, OBJECT or OTHER."""

    def members(self, path: Path) -> Members | Mapping[str, Column]:
        """The entries of a map, or the fields of a record. Other values have none."""

    def unknown_fields(self, path: Path) -> Column:
        """The name of an unwanted field of the object at this path, or None."""

    def document(self, row: int) -> Any:
        """One whole message as plain Python, for rare rules and for wording errors."""

    def schema(self, row: int) -> Any:
        """The schema in the message's Kafka Connect wrapper, or None."""

    def wrapped(self) -> Flags:
        """Which messages have such a schema."""


class Decoded(NamedTuple):
    rows: Integers  # which of the given messages, in order
    table: MessageTable
