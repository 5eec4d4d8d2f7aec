"""What every update kind does.

The defaults are for the kinds whose deletes bring the old row. Their sketches keep exact sums,
and the order of their updates does not matter.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from sketchfit.core import fixed
from sketchfit.core.entries import Entries
from sketchfit.core.updates import Updates
from sketchfit.errors import SketchfitError
from sketchfit.utils.arrays import Flags, Floats, Hashes, Integers

if TYPE_CHECKING:
    from sketchfit.core.state import SketchState

Operation = Literal["insert", "update", "upsert", "add"]  # every kind takes a delete


class Kind(ABC):
    format: ClassVar[int] = 1  # the oldest stored format that can hold such a sketch
    adds_cells: ClassVar[bool] = False  # if so, a later update may change any cell of a row
    # A column's share of the sample is proportional to (rows where it is not 0) ** this.
    breadth_power: ClassVar[float] = 0

    # The sketch's shape

    @abstractmethod
    def buckets(self, size: int) -> int:
        """How much of a sketch's size the default method gives to buckets."""

    def pattern_groups(self, size: int) -> int:
        """How many groups the rows' patterns are hashed into, each with a threshold."""
        return 0

    def require_method(self, method: str) -> None:
        """Refuse a sketching method that cannot work with these updates."""
        return

    # Taking updates

    def require_operation(self, operation: Operation) -> None:
        """Refuse a method of `Sketch` that has no meaning for this kind."""
        if operation == "upsert":
            raise SketchfitError(
                'upsert needs a sketch made with updates="upserts"; or use insert and update'
            )
        if operation == "add" and not self.adds_cells:
            raise SketchfitError('add needs a sketch made with updates="cells"; or use update')

    def deletes(self, by_id: Callable[[], Updates], by_row: Callable[[], Updates]) -> Updates:
        """Read a caller's deletes in the form that this kind needs."""
        return by_row()

    def replaced(self, keys: Hashes) -> Hashes:
        """The keys whose earlier rows are gone once updates with these keys are folded."""
        return keys[:0]

    def surviving(self, keys: Hashes, counts: Integers) -> Flags:
        """Which of a batch's updates leave something in the sketch."""
        return np.ones(len(keys), np.bool_)

    def window_times(self, times: Floats, counts: Integers) -> Floats:
        """Those of a batch's event times that move a window forward."""
        return times

    def ids_clash(self, topics: Collection[str]) -> bool:
        """Whether a row from one of these topics could replace a row from another."""
        return False

    def refuse_compacted(self, topics: Iterable[str]) -> None:
        """Refuse topics that keep only each key's last message, unless that is all it needs."""
        for topic in topics:
            raise SketchfitError(
                f"the input topic {topic} is compacted, which can drop an insert and keep its "
                'delete; if it is a table, set updates = "upserts" in [input], and otherwise set '
                "its cleanup.policy to delete, or allow_compacted = true"
            )

    # Sampled entries

    @abstractmethod
    def entries(self, updates: Entries) -> Entries:
        """Convert sampled updates to the form that the sample keeps."""

    @abstractmethod
    def negated(self, entries: Entries) -> Entries:
        """Entries that cancel these."""

    @abstractmethod
    def summed(self, entries: Entries) -> Entries:
        """One entry for each name, and none that has cancelled to nothing."""

    @abstractmethod
    def rows_in_cells(self, counts: Integers) -> Floats:
        """How many rows the cells of each entry are the sum of, given its count."""

    # Whole sketches

    def label_counts(self, state: "SketchState") -> Integers | Floats:
        """The number of rows with each label."""
        return state.buckets.label_counts

    def estimates_rows(self, state: "SketchState") -> bool:
        """Whether `label_counts` are estimates."""
        return False

    def require_combinable(self, a: "SketchState", b: "SketchState", sign: int) -> None:
        """Refuse a sum, or with `sign` −1 a difference, that would be the sketch of no table."""
        return

    def remainder(self, left: "SketchState", sampled: Entries) -> tuple[tuple[int, int], Flags]:
        """The rows of each label in a difference of sketches, and the columns that are not zero.

        `left` is the difference of the sketches, and `sampled` is that of their samples.
        """
        columns = np.zeros(len(left.settings.columns), np.bool_)
        for slots in left.buckets.touched_slots():
            columns |= fixed.is_nonzero(left.buckets.sums[slots]).any(axis=0)
        return left.label_counts, columns

    def content(self, state: "SketchState") -> memoryview:
        """Bytes that identify the sketch's rows, however the sketch was stored."""
        return state.buckets.sums.data

    def flaw(self, state: "SketchState") -> str | None:
        """What shows that a sketch read from storage cannot be of this kind, if anything does."""
        return None
