"""What stands in for a Kafka key and an offset when rows come from a file."""

import numpy as np

from sketchfit.core.hashing import hash_ids
from sketchfit.errors import RowError
from sketchfit.features.columns import Column
from sketchfit.features.faults import Faults
from sketchfit.utils.arrays import Hashes, Integers
from sketchfit_kafka.ingest.row_ids import Hashed, hashed


class FileMetadata:
    """The `RowMetadata` of one chunk. The id column, if there is one, is each row's key.

    Rows whose id is missing or bad are marked in `faults`. Without an id column, rows are
    numbered from `position`.
    """

    def __init__(self, ids: Column | None, position: int, seed: int, faults: Faults) -> None:
        self._position = position
        self._seed = seed
        self._keys = Hashed.none(faults.count) if ids is None else hashed(ids, seed, faults)
        if ids is not None:
            faults.mark(~self._keys.given, RowError("missing_id", "the id is null or missing"))

    def key_hashes(self, rows: Integers, faults: Faults) -> Hashed:
        return Hashed(self._keys.hashes[rows], self._keys.given[rows])

    def position_hashes(self, rows: Integers) -> Hashes:
        return hash_ids(self._position + rows, self._seed)

    def timestamps(self, rows: Integers) -> Integers:
        return np.full(len(rows), -1)  # how Kafka says that there is none

    def prefixes(self, rows: Integers) -> None:
        return None
