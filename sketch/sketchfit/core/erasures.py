"""Keys to erase from a sample. They are batched, because erasing takes a pass over all of it."""

import numpy as np

from sketchfit.utils.arrays import Flags, Hashes

_MOST_KEYS = 1 << 19
_MOST_BATCHES = 256
_SIEVE = (1 << 20) - 1


class Erasures:
    def __init__(self) -> None:
        self._keys: list[Hashes] = []
        self._limits: list[int] = []

    def __bool__(self) -> bool:
        return bool(self._keys)

    @property
    def is_full(self) -> bool:
        return len(self._keys) > _MOST_BATCHES or sum(map(len, self._keys)) > _MOST_KEYS

    def add(self, keys: Hashes, limit: int) -> None:
        """Erase these keys from the first `limit` entries only, since later entries are newer."""
        self._keys.append(keys)
        self._limits.append(limit)

    def survivors(self, keys: Hashes) -> Flags:
        """Which entries stay, given their keys in the order that they were offered."""
        erased = np.concatenate(self._keys)
        limits = np.repeat(self._limits, list(map(len, self._keys)))
        # Most erased keys were never sampled. A bitmap of low bits rules those out without sorting.
        sieve = np.zeros(_SIEVE + 1, np.bool_)
        sieve[keys.view(np.int64) & _SIEVE] = True
        near = np.flatnonzero(sieve[erased.view(np.int64) & _SIEVE])
        if not len(near):
            return np.ones(len(keys), np.bool_)
        near = near[np.argsort(erased[near], kind="stable")]
        last = near[np.searchsorted(erased[near], keys, side="right") - 1]
        return np.asarray((erased[last] != keys) | (limits[last] <= np.arange(len(keys))))
