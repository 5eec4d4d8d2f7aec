"""What an envelope does: it knows which columns of a shape of message mean which change."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from sketchfit.errors import RowError, quoted
from sketchfit.features.columns import Column, Members, members_of_rows, taken
from sketchfit.features.faults import Faults
from sketchfit.utils.arrays import Flags, Floats, Integers
from sketchfit_kafka.ingest.decoders.base import MessageTable, Path, Wanted


class MessageKeys(NamedTuple):
    """What an envelope may know of the Kafka keys of a table's messages."""

    given: Callable[[], Flags]
    fields: Callable[[int | None], set[str]]  # the names in one row's key, or in any


class RowImage(NamedTuple):
    """Rows as they now are, or as they stood, with their features still to be encoded."""

    rows: Integers  # of the table, in order
    steps: Integers  # INSERT, DELETE or ADD
    ids: Column | None  # where one is missing, the message's key serves
    labels: Integers
    features: Mapping[str, Column] | Members
    times: Floats | None  # NaN where a row has none
    faults: Faults  # of these rows
    explain: Callable[[RowError, int], RowError] = lambda error, _: error  # given the table's row


class Contents(NamedTuple):
    """Under upserts, a message that gives no sound image erases its row, whatever the reason."""

    images: list[RowImage]
    deletes: Flags | bool = False  # messages that do nothing else, and so need an id
    named_ids: tuple[Column, ...] = ()  # what each message erases, or if none, its key


class Envelope(Protocol):
    wanted: Wanted
    absent_is_zero: bool  # whether a feature that a row lacks is 0, or else missing

    def json_keys(self, table: MessageTable | None) -> Flags | bool:
        """Whose keys are read as JSON. There is no table for messages that cannot be decoded."""

    def open(self, table: MessageTable, keys: MessageKeys, faults: Faults) -> Contents:
        """Mark the messages of the wrong shape. Raises only `HaltError`."""

    def example(self, table: MessageTable, row: int) -> dict[str, object] | None:
        """A row with its unused fields too, among which a misspelt feature's may be found."""


class Selection:
    """Some of a table's rows."""

    def __init__(self, table: MessageTable, chosen: Flags) -> None:
        self.rows = np.flatnonzero(chosen)
        self.faults = Faults(len(self.rows))
        self._table = table
        self._is_whole = len(self.rows) == len(table)

    def of(self, column: Column) -> Column:
        return column if self._is_whole else taken(column, self.rows)

    def column(self, path: Path) -> Column:
        return self.of(self._table.column(path))

    def members(self, path: Path) -> Mapping[str, Column] | Members:
        members = self._table.members(path)
        if isinstance(members, Members):
            return members if self._is_whole else members_of_rows(members, self.rows)
        return {name: self.of(column) for name, column in members.items()}


def not_an_object(what: str, value: object) -> RowError:
    return RowError("bad_message", f"{what} is {quoted(value)}, not an object")
