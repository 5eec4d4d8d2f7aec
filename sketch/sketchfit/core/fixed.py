"""Exact decimal sums, in fixed point.

A number is a whole count of 1e-12, held as two int64 halves called limbs: high × 1e18 + low, with
low in [−5e17, 5e17). Each number has only one such form, so equal sums are equal bit for bit. An
array of numbers has the two limbs on its last axis.
"""

import numpy as np

from sketchfit.utils.arrays import Flags, Floats, Integers

UNIT = 10**12  # 1.0, as a count of 1e-12
BASE = 10**18
HALF = BASE // 2
WHOLES = BASE // UNIT  # the value of a high limb of 1
# A quarter of int64, so that adding two sums within it cannot wrap.
LARGEST_HIGH = 2**61

# A double holds 15 decimal digits; finer ones are binary noise that would stop 1234567.1 + 0.2
# from cancelling 1234567.3. So each power of ten from 1,000 up costs one decimal place.
DECADES = 10.0 ** np.arange(3, 15)
STEPS = 10 ** np.arange(13, dtype=np.int64)
SCALES = (UNIT // STEPS).astype(np.float64)


def from_floats(values: Floats) -> Integers:
    """Round finite values within ±LARGEST_VALUE, the same way on both sides of zero."""
    sizes = np.abs(values)
    wholes = np.floor(sizes)
    limbs = np.empty((len(values), 2), np.int64)
    limbs[:, 0], limbs[:, 1] = np.divmod(wholes.astype(np.int64), WHOLES)
    limbs[:, 1] *= UNIT
    split = np.flatnonzero(sizes != wholes)
    lost = np.searchsorted(DECADES, sizes[split], side="right")
    digits = np.rint((sizes[split] - wholes[split]) * SCALES[lost]).astype(np.int64)
    limbs[split, 1] += digits * STEPS[lost]
    return times(limbs, np.where(values < 0, -1, 1))


def to_floats(limbs: Integers) -> Floats:
    return np.asarray(limbs[..., 0] * float(WHOLES) + limbs[..., 1] / float(UNIT))


def carry(limbs: Integers) -> Integers:
    """Bring low limbs back into their range, in place."""
    excess = (limbs[..., 1] + HALF) // BASE
    limbs[..., 0] += excess
    limbs[..., 1] -= excess * BASE
    return limbs


def times(limbs: Integers, signs: Integers | int) -> Integers:
    """Multiply by ±1."""
    return carry(limbs * np.expand_dims(signs, -1))


def sum_by(groups: Integers, limbs: Integers, count: int) -> Integers:
    """The sum of each of `count` groups."""
    high, low = np.zeros((2, count), np.int64)
    np.add.at(high, groups, limbs[:, 0])
    np.add.at(low, groups, limbs[:, 1])
    # The low sums may wrap around, but are right modulo 2^64. A float sum recovers the carry.
    excess = np.rint(np.bincount(groups, limbs[:, 1], count) / BASE).astype(np.int64)
    return carry(np.stack([high + excess, low - excess * BASE], axis=-1))


def is_nonzero(limbs: Integers) -> Flags:
    return np.asarray((limbs[..., 0] | limbs[..., 1]) != 0)


def out_of_range(limbs: Integers) -> bool:
    high = limbs[..., 0]
    return bool(high.size and (high.max() >= LARGEST_HIGH or high.min() <= -LARGEST_HIGH))
