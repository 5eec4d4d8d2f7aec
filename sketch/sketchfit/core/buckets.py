"""The sketch's buckets. Each is the exact sum of −y × x over its rows, with label y = ±1."""

import numpy as np

from sketchfit.core import fixed
from sketchfit.utils.arrays import Integers


class Buckets:
    """Arrays with one slot for each bucket, then one for each label's total over all its rows.

    A sketch with no buckets has no totals either, and ignores whatever is added.
    """

    def __init__(self, buckets: int, columns: int) -> None:
        self.first_total = buckets
        slots = buckets + 2 if buckets else 0
        self.sums: Integers = np.zeros((slots, columns, 2), np.int64)
        # Rows of each label. Their difference is the sum of the intercept's column.
        self.counts: Integers = np.zeros((slots, 2), np.int64)
        # Only touched slots are read, so a small delta is cheap and most of `sums` stays
        # unallocated.
        self.touched = np.zeros(slots, np.bool_)

    @property
    def label_counts(self) -> Integers:
        return self.counts[self.first_total :].diagonal()

    @property
    def touched_bytes(self) -> int:
        return int(np.count_nonzero(self.touched) * self.sums[:1].nbytes)

    def add_rows(self, slots: Integers, labels: Integers, counts: Integers) -> None:
        if not len(self.sums):
            return
        for each in (slots, labels.astype(np.int64) + self.first_total):
            placed = each >= 0
            self.touched[each[placed]] = True
            cells = each[placed] * 2 + labels[placed]
            np.add.at(self.counts.reshape(-1), cells, counts[placed].astype(np.int64))

    def add_cells(self, slots: Integers, columns: Integers, limbs: Integers) -> bool:
        """Add signed values to slots, skipping any whose slot is −1. False if a sum overflowed."""
        placed = slots >= 0
        positions = slots[placed] * self.sums.shape[1] + columns[placed]
        flat = self.sums.reshape(-1, 2)
        low, high = (positions.min(), positions.max() + 1) if len(positions) else (0, 0)
        if high - low <= 4 * len(positions):
            cells, groups = np.arange(low, high), positions - low
        else:
            cells, groups = np.unique(positions, return_inverse=True)
        sums = fixed.carry(flat[cells] + fixed.sum_by(groups, limbs[placed], len(cells)))
        flat[cells] = sums
        return not fixed.out_of_range(sums)

    def merge(self, other: "Buckets", sign: int) -> bool:
        """Add or subtract other buckets. False if a sum overflowed."""
        in_range = True
        for slots in other.touched_slots():
            sums = self.sums[slots]
            (np.add if sign > 0 else np.subtract)(sums, other.sums[slots], out=sums)
            self.sums[slots] = fixed.carry(sums)
            in_range &= not fixed.out_of_range(sums)
        self.counts += sign * other.counts
        self.touched |= other.touched
        return in_range

    def touched_slots(self) -> list[Integers]:
        """The slots that may not be zero, in runs small enough to work on in cache."""
        slots = np.flatnonzero(self.touched)
        return np.array_split(slots, 1 + len(slots) * self.sums.shape[1] // 32768)
