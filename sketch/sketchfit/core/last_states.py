"""The final state of each id in a log of upserts: deleted, or present with its label.

A refill reads the log once to learn this, and then folds only the updates that may be final.
Otherwise rows that are deleted later would raise the sample's thresholds, which never fall.
"""

import numpy as np

from sketchfit.core.updates import INSERT, Updates
from sketchfit.utils.arrays import Flags, Hashes, Integers

_DELETED = -1


class LastStates:
    """Remembers the `most` lowest keys, which are the likeliest to be sampled."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._highest = np.uint64(2**64 - 1)  # every key up to this one is remembered
        self._keys: list[Hashes] = [np.zeros(0, np.uint64)]  # the first is sorted and unique
        self._states: list[Integers] = [np.zeros(0, np.int8)]
        self._waiting = 0

    def note(self, updates: Updates) -> None:
        ours = updates.keys <= self._highest
        self._keys.append(updates.keys[ours])
        self._states.append(_states_of(updates)[ours])
        self._waiting += len(self._keys[-1]) + 64
        if self._waiting > self._most // 2:
            self._settle()

    def may_be_final(self, updates: Updates) -> Flags:
        """False for updates that a later one is known to replace. True for each id's last."""
        self._settle()
        [keys], [states] = self._keys, self._states
        may_be_final = np.ones(len(updates), np.bool_)
        if len(keys):
            ours = np.flatnonzero(updates.keys <= keys[-1])
            at = np.searchsorted(keys, updates.keys[ours])
            is_known = keys[at] == updates.keys[ours]
            may_be_final[ours] = ~is_known | (states[at] == _states_of(updates)[ours])
        return may_be_final

    def _settle(self) -> None:
        if not self._waiting:
            return
        keys, states = np.concatenate(self._keys), np.concatenate(self._states)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        lasts = np.flatnonzero(np.append(keys[1:] != keys[:-1], True)[: len(keys)])
        if len(lasts) > self._most:
            lasts = lasts[: self._most]
            self._highest = keys[lasts[-1]]
        self._keys, self._states, self._waiting = [keys[lasts]], [states[order[lasts]]], 0


def _states_of(updates: Updates) -> Integers:
    return np.where(updates.counts == INSERT, updates.labels, _DELETED).astype(np.int8)
