"""What every update kind must say."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sketchfit.core.entries import Entries
from sketchfit.utils.arrays import Flags, Floats, Hashes, Integers


class Kind(ABC):
    format: ClassVar[int] = 1  # the oldest stored format that can hold such a sketch
    adds_cells: ClassVar[bool] = False  # if so, a row's content is never known to be final
    is_linear: ClassVar[bool] = True  # a delete brings the row, so sums can be kept
    # A column's room in the sample goes as this power of the number of rows that it is set in.
    breadth_power: ClassVar[float] = 0

    @abstractmethod
    def buckets(self, size: int) -> int:
        """How much of a sketch's size the default method gives to buckets."""

    def pattern_groups(self, size: int) -> int:
        """How many groups the rows' patterns are hashed into, each with a threshold."""
        return 0

    def replaced(self, keys: Hashes) -> Hashes:
        """The keys whose earlier rows are gone once updates with these keys are folded."""
        return keys[:0]

    def standing(self, keys: Hashes, counts: Integers) -> Flags:
        """Which of a batch's updates leave something in the sketch."""
        return np.ones(len(keys), np.bool_)

    @abstractmethod
    def entries(self, updates: Entries) -> Entries:
        """Sampled updates, whose cells are as they came, in the form that the sample keeps."""

    @abstractmethod
    def negated(self, entries: Entries) -> Entries:
        """Entries that cancel these."""

    @abstractmethod
    def summed(self, entries: Entries) -> Entries:
        """One entry for each name, and none that has cancelled to nothing."""

    @abstractmethod
    def rows_in_cells(self, counts: Integers) -> Floats:
        """How many rows the cells of each entry are the sum of, given its count."""
