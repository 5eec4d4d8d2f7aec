"""What stands in for a Kafka key and an offset when rows come from a file."""

import numpy as np

from sketchfit.core.hashing import hash_ids
from sketchfit.errors import RowError
from sketchfit.features.columns import Column, taken
from sketchfit.features.faults import Faults
from sketchfit.utils.arrays import Hashes, Integers
from sketchfit_kafka.ingest.row_ids import Hashed, hashed


class FileMetadata:
    """The `RowMetadata` of one chunk. The id column, if there is one, is each row's key.

    Rows without ids are numbered from `position`.
    """

    def __init__(self, ids: Column | None, position: int, seed: int) -> None:
        self._ids = ids
        self._position = position
        self._seed = seed

    def key_hashes(self, rows: Integers, faults: Faults) -> Hashed:
        if self._ids is None:
            return Hashed(np.zeros(len(rows), np.uint64), np.zeros(len(rows), np.bool_))
        keys = hashed(taken(self._ids, rows), self._seed, faults)
        faults.mark(~keys.given, RowError("missing_id", "the id is null or missing"))
        return keys

    def position_hashes(self, rows: Integers) -> Hashes:
        return hash_ids(self._position + rows, self._seed)

    def timestamps(self, rows: Integers) -> Integers:
        return np.full(len(rows), -1)  # how Kafka says that there is none

    def prefixes(self, rows: Integers) -> None:
        return None
