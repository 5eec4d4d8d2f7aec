"""Rows whose single cells are added to, before or after their insert."""

from dataclasses import replace

import numpy as np

from sketchfit.core import fixed
from sketchfit.core.entries import Entries
from sketchfit.core.kinds.base import Kind
from sketchfit.core.updates import DELETE
from sketchfit.utils.arrays import Floats, Integers


class Cells(Kind):
    """An entry's cells are running sums, and its digest is 0."""

    adds_cells = True

    def buckets(self, size: int) -> int:
        return size // 4

    def entries(self, updates: Entries) -> Entries:
        if not (deletes := updates.counts == DELETE).any():
            return updates
        signs = np.repeat(np.where(deletes, -1, 1), updates.lengths)
        return replace(updates, limbs=fixed.times(updates.limbs, signs))

    def negated(self, entries: Entries) -> Entries:
        return replace(entries, counts=-entries.counts, limbs=fixed.times(entries.limbs, -1))

    def summed(self, entries: Entries) -> Entries:
        if (firsts := entries.first_duplicates()) is not None:
            entries = entries.with_counts_moved_to(firsts).with_cells_moved_to(firsts)
        return entries.where((entries.counts != 0) | (entries.lengths > 0))

    def rows_in_cells(self, counts: Integers) -> Floats:
        return counts.astype(np.float64)
