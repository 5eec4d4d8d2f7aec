"""A table: the newest update for a key is its row, and a delete brings only the key."""

import numpy as np

from sketchfit.core import hashing
from sketchfit.core.kinds.rows import Rows
from sketchfit.core.updates import INSERT
from sketchfit.utils.arrays import Flags, Hashes, Integers


class Upserts(Rows):
    """With no old row to subtract there can be no sums, so the sample is the whole sketch.

    Whether a row is sampled depends only on its id, its content and the thresholds, and it is
    found by its id. So the sample is always the table's rows that pass the thresholds.
    """

    format = 2
    is_linear = False
    # With no totals to calibrate to, common rows make most of the noise, so they get more room.
    breadth_power = 1 / 3

    def buckets(self, size: int) -> int:
        return 0

    def pattern_groups(self, size: int) -> int:
        # More gain little, and every delta and status carries their thresholds.
        return min(size // 64, 256)

    def replaced(self, keys: Hashes) -> Hashes:
        return keys

    def standing(self, keys: Hashes, counts: Integers) -> Flags:
        is_last = np.ones(len(keys), np.bool_)
        if hashing.has_repeats(keys):
            order = np.argsort(keys, kind="stable")
            is_last[order[:-1]] = keys[order[:-1]] != keys[order[1:]]
        return np.asarray(is_last & (counts == INSERT))
