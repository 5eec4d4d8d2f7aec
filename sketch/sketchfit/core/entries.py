"""Sampled rows, stored by column."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from sketchfit.core import fixed, hashing
from sketchfit.utils.arrays import Flags, Hashes, Integers, starts_of


@dataclass(frozen=True)
class Entries:
    """The sample's entries, with their non-zero cells in compressed sparse rows.

    An entry's name is a hash of its key, label and digest, and entries with the same name are
    summed. The update kind decides what the cells and the count mean. The arrays are never changed
    in place, so snapshots can share them.
    """

    keys: Hashes
    labels: Integers
    digests: Hashes
    counts: Integers  # inserts less deletes
    lengths: Integers  # the number of cells in each entry
    columns: Integers
    limbs: Integers

    @classmethod
    def empty(cls) -> "Entries":
        types = (np.uint64, np.int8, np.uint64, np.int64, np.int32, np.int32)
        return cls(*(np.zeros(0, each) for each in types), np.zeros((0, 2), np.int64))  # type: ignore[call-arg,arg-type]

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def starts(self) -> Integers:
        return starts_of(self.lengths)

    @property
    def owners(self) -> Integers:
        """The entry of each cell."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @property
    def names(self) -> Hashes:
        return self.keys ^ hashing.mix(self.digests + self.labels.astype(np.uint64))

    def where(self, kept: Flags) -> "Entries":
        if kept.all():
            return self
        cells = np.flatnonzero(np.repeat(kept, self.lengths))
        places = np.flatnonzero(kept)
        rows = {f.name: getattr(self, f.name)[places] for f in fields(self)[:5]}
        return Entries(**rows, columns=self.columns[cells], limbs=self.limbs.take(cells, 0))

    def first_duplicates(self) -> Integers | None:
        """For each entry, the index of the first with the same name. None if all names differ."""
        if not hashing.has_repeats(names := self.names):
            return None
        _, firsts, groups = np.unique(names, return_index=True, return_inverse=True)
        return np.asarray(firsts[groups])

    def with_counts_moved_to(self, targets: Integers) -> "Entries":
        counts = np.zeros(len(self), np.int64)
        np.add.at(counts, targets, self.counts)
        return replace(self, counts=counts)

    def with_cells_moved_to(self, targets: Integers) -> "Entries":
        width = int(self.columns.max(initial=0)) + 1
        places = np.repeat(targets, self.lengths) * width + self.columns
        places, groups = np.unique(places, return_inverse=True)
        sums = fixed.sum_by(groups, self.limbs, len(places))
        filled = fixed.is_nonzero(sums)
        owners, columns = np.divmod(places[filled], width)
        lengths = np.bincount(owners, minlength=len(self)).astype(np.int32)
        return replace(self, lengths=lengths, columns=columns.astype(np.int32), limbs=sums[filled])
