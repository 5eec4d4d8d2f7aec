"""A column of timestamps that makes `datetime` objects only on demand, since few repeat."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from sketchfit.features.columns import Coded
from sketchfit.utils.arrays import Integers

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST, _LAST = -62_135_596_800, 253_402_300_799  # in seconds: the years 1 to 9999


class Timestamps(Sequence[datetime]):
    def __init__(self, microseconds: Integers) -> None:
        self._microseconds = microseconds

    def __len__(self) -> int:
        return len(self._microseconds)

    def __getitem__(self, index: Any) -> Any:
        return _EPOCH + timedelta(microseconds=int(self._microseconds[index]))

    def texts(self) -> list[str]:
        """What `isoformat` gives for each."""
        texts = np.datetime_as_string(self._microseconds.view("datetime64[us]")).tolist()
        return [text.removesuffix(".000000") + "+00:00" for text in texts]


def timestamp_column(counts: Any, per_second: int, microseconds: Any = 0) -> Coded | None:
    """Counts from 1970, plus some microseconds. None if any is outside `datetime`'s years."""
    seconds = counts // per_second + microseconds // 10**6
    if not ((seconds >= _FIRST) & (seconds <= _LAST)).all():
        return None
    return Coded(np.arange(len(counts)), Timestamps(counts * (10**6 // per_second) + microseconds))
