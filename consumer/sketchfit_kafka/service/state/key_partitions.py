"""Noticing ids that come through several partitions, where upserts have no order."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from msgspec import Meta

from sketchfit.utils.arrays import Hashes, Integers

_TRACKED_KEYS = 64
SEVERAL = -1

# Maps a key to its partition, or to SEVERAL. Only the lowest keys are tracked, which are a uniform
# sample of the ids because keys are hashes.
KeyPartitions = Annotated[dict[Annotated[int, Meta(ge=0)], int], Meta(max_length=_TRACKED_KEYS)]


def tracked_rows(key_partitions: KeyPartitions, keys: Hashes) -> Integers:
    """The indices of the keys that are low enough to be tracked."""
    if len(key_partitions) == _TRACKED_KEYS:
        return np.flatnonzero(keys <= np.uint64(max(key_partitions)))
    return np.flatnonzero(np.isin(keys, np.unique(keys)[:_TRACKED_KEYS]))


def with_sightings(
    key_partitions: KeyPartitions, sightings: Iterable[tuple[int, int]]
) -> KeyPartitions:
    """The mapping after seeing these pairs of a key and a partition."""
    merged = dict(key_partitions)
    for key, partition in sightings:
        merged[key] = partition if merged.get(key, partition) == partition else SEVERAL
    return dict(sorted(merged.items())[:_TRACKED_KEYS])


def moved_share(key_partitions: KeyPartitions) -> float:
    return list(key_partitions.values()).count(SEVERAL) / max(len(key_partitions), 1)
