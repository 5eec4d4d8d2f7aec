"""Whole rows, inserted and deleted. A delete carries the row's last values."""

from dataclasses import replace

import numpy as np

from sketchfit.core import hashing
from sketchfit.core.entries import Entries
from sketchfit.core.kinds.base import Kind
from sketchfit.utils.arrays import Floats, Integers


class Rows(Kind):
    """An entry holds one row and a hash of its values. Its count is the number of copies."""

    def buckets(self, size: int) -> int:
        return size // 10

    def entries(self, updates: Entries) -> Entries:
        digests = hashing.row_digests(updates.lengths, updates.columns, updates.limbs)
        return replace(updates, digests=digests)

    def negated(self, entries: Entries) -> Entries:
        return replace(entries, counts=-entries.counts)

    def summed(self, entries: Entries) -> Entries:
        if (firsts := entries.first_duplicates()) is not None:
            entries = entries.with_counts_moved_to(firsts)
        return entries.where(entries.counts != 0)

    def rows_in_cells(self, counts: Integers) -> Floats:
        return np.ones(len(counts))
