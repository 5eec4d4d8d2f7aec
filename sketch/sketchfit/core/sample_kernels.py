"""Compiled twins of the passes that thin the sample. Importing this needs numba.

They avoid numpy's sort, which takes most of a pass's time on some processors.
"""

import numpy as np

from sketchfit.utils.arrays import Hashes, Integers
from sketchfit.utils.compiled import kernel

U64 = np.uint64
_DIGIT_BITS = 12


@kernel
def has_repeats(names: Hashes) -> bool:
    """Uses a hash table. The names are hashes already, so their low bits give their slots."""
    size = 2
    while size < 2 * len(names):
        size *= 2
    table, mask = np.full(size, -1, np.int32), U64(size - 1)
    for index, name in enumerate(names):
        slot = name & mask
        while table[slot] >= 0:
            if names[table[slot]] == name:
                return True
            slot = (slot + U64(1)) & mask
        table[slot] = index
    return False


@kernel
def sorted_above(values: Integers, lowest_bit: int) -> Integers:
    """A stable radix sort of non-negative values by their bits from `lowest_bit` up."""
    spare, mask, used = np.empty_like(values), U64((1 << _DIGIT_BITS) - 1), 0
    for value in values:
        used |= value
    for shift in range(lowest_bit, 63, _DIGIT_BITS):
        if not used >> shift:
            break
        places = np.zeros(mask + U64(2), np.uint32)
        for value in values:
            places[(U64(value >> shift) & mask) + U64(1)] += 1
        places = np.cumsum(places)
        for value in values:
            digit = U64(value >> shift) & mask
            spare[places[digit]] = value
            places[digit] += U64(1)
        values, spare = spare, values
    return values
