"""Rows share a pattern if in every column they have the same sign and about the same size.

Where most rows are near copies of a few, the hard ones have rare patterns, though no one value
need stand out. Patterns are hashed into groups, which the sample treats as further categories.
"""

import numpy as np

from sketchfit.core.hashing import mix
from sketchfit.core.mixing import PATTERN_BITS
from sketchfit.utils.arrays import Floats, Integers


def groups_of(
    owners: Integers, columns: Integers, values: Floats, rows: int, groups: int
) -> Integers:
    """Each row's group, from the cells that are not zero."""
    patterns = np.zeros(rows, np.uint64)
    np.add.at(patterns, owners, mix(values.view(np.uint64) & PATTERN_BITS | columns.astype("u8")))
    return ((patterns >> 32).view(np.int64) * groups) >> 32
