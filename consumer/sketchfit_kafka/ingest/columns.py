"""Reads whole columns of labels, ids and times, by the same rules as single values.

Each function marks its bad rows in `faults`. Without `faults`, the first bad row raises
`TableError`.
"""

from collections.abc import Callable
from itertools import repeat
from operator import is_not
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchfit.errors import RowError, quoted
from sketchfit.features.columns import Coded, Column, parsed
from sketchfit.features.faults import Faults
from sketchfit.utils.arrays import Flags, Floats, Integers
from sketchfit_kafka.ingest.ids import id_of
from sketchfit_kafka.ingest.labels import is_missing
from sketchfit_kafka.ingest.limits import MAX_ID_BYTES
from sketchfit_kafka.ingest.times import (
    DAY_SECONDS,
    MAX_SECONDS,
    PER_SECOND,
    parse_iso_times,
    parse_time,
)

Ids: TypeAlias = NDArray[Any]  # of integers, or of `bytes` objects

# Debezium writes a DATE as days since 1970. This many days reach the year 2243.
_MOST_DAYS = 100_000


def labels_in(
    column: Column, parse: Callable[[object], int], faults: Faults | None = None
) -> Integers:
    return parsed(column, parse, np.int8, faults)


def unlabelled_in(column: Column) -> Flags:
    return parsed(column, is_missing, np.bool_)


def ids_in(column: Column, faults: Faults | None = None) -> Ids:
    if not isinstance(column, Coded) and column.dtype.kind in "iu":
        return column
    if isinstance(column, Coded) and {str}.issuperset(map(type, column.distinct)):
        texts = [each.encode(errors="surrogatepass") for each in column.distinct]  # type: ignore[attr-defined]
        if all(texts) and max(map(len, texts), default=0) <= MAX_ID_BYTES:
            return np.asarray(np.fromiter(texts, object, len(texts))[column.codes])
    return parsed(column, _id, object, faults)


def times_in(
    column: Column,
    faults: Faults | None = None,
    *,
    any_unit: bool = False,
    has_dates: bool = False,
) -> Floats:
    """Seconds since 1970, or NaN. With `has_dates`, a small whole number counts days."""
    units = PER_SECOND if any_unit else PER_SECOND[:1]
    if not isinstance(column, Coded) and column.dtype.kind in "iuf":
        counts = column.astype(np.float64)
        unit = np.searchsorted(MAX_SECONDS * np.array(units, float), np.abs(counts), "right")
        unit[np.isnan(counts)] = 0
        if (unit < len(units)).all():
            is_days = has_dates & (np.abs(counts) < _MOST_DAYS) & (counts == np.floor(counts))
            return np.where(is_days, counts * DAY_SECONDS, counts / np.take(units, unit))

    if isinstance(column, Coded):
        values = np.fromiter(column.distinct, object, len(column.distinct))
        is_given = np.fromiter(map(is_not, column.distinct, repeat(None)), np.bool_, len(values))
        if given := parse_iso_times(values[is_given].tolist()):
            seconds = np.full(len(values), np.nan)
            seconds[is_given] = given
            return np.asarray(seconds[column.codes])

    def parse(value: Any) -> float:
        if value is None:
            return np.nan
        if has_dates and type(value) in (int, float) and abs(value) < _MOST_DAYS and value % 1 == 0:
            return float(value * DAY_SECONDS)
        return parse_time(value, any_unit=any_unit)

    return parsed(column, parse, np.float64, faults)


def required_times_in(
    column: Column, name: str, faults: Faults, *, has_dates: bool = False
) -> Floats:
    """The field that the user named as the event time. Every row needs one, in any unit."""
    times = times_in(column, faults, any_unit=True, has_dates=has_dates)
    faults.mark(np.isnan(times), RowError("needs_time", f"the time {quoted(name)} is missing"))
    return times


def _id(value: object) -> bytes:
    return id_of(None if value in ("", b"") else value)
