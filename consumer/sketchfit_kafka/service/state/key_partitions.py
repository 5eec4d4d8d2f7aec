"""Which partitions a few ids have come through. Upserts have an order only within one."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from msgspec import Meta

from sketchfit.utils.arrays import Hashes, Integers

_TRACKED_KEYS = 64
SEVERAL = -1

# From the lowest hashes of ids, which are a uniform sample of them, to a partition or SEVERAL.
KeyPartitions = Annotated[dict[Annotated[int, Meta(ge=0)], int], Meta(max_length=_TRACKED_KEYS)]


def tracked_rows(key_partitions: KeyPartitions, keys: Hashes) -> Integers:
    """The places of the keys that are low enough to be among the homes."""
    if len(key_partitions) == _TRACKED_KEYS:
        return np.flatnonzero(keys <= np.uint64(max(key_partitions)))
    return np.flatnonzero(np.isin(keys, np.unique(keys)[:_TRACKED_KEYS]))


def with_sightings(
    key_partitions: KeyPartitions, sightings: Iterable[tuple[int, int]]
) -> KeyPartitions:
    """The homes, once these keys have been seen in these partitions."""
    merged = dict(key_partitions)
    for key, partition in sightings:
        merged[key] = partition if merged.get(key, partition) == partition else SEVERAL
    return dict(sorted(merged.items())[:_TRACKED_KEYS])


def moved_share(key_partitions: KeyPartitions) -> float:
    return list(key_partitions.values()).count(SEVERAL) / max(len(key_partitions), 1)
