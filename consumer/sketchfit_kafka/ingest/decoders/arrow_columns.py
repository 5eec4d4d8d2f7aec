"""Converts Arrow arrays to the encoder's columns, for batches and Parquet files alike."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sketchfit.features.columns import Coded, Column, Packed, column_of, length_of
from sketchfit.utils.arrays import Flags

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_TEXTS = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def column_in(array: Any) -> Column:
    """Timestamps become seconds since 1970 and dates ISO 8601 text, as JSON would hold them."""
    kind = array.type
    if pa.types.is_integer(kind) and not array.null_count and len(array):
        return integers_in(array)
    if pa.types.is_dictionary(kind):
        return _from_dictionary(array)
    if pa.types.is_timestamp(kind):
        ticks = array.cast(pa.int64()).to_numpy(zero_copy_only=False)
        return np.asarray(ticks / _PER_SECOND[kind.unit])
    if pa.types.is_date(kind):
        return column_of(array.cast(pa.string()), "a column")
    if pa.types.is_boolean(kind) and not array.null_count and len(array):
        bits = np.frombuffer(array.buffers()[1], np.uint8)
        flags = np.unpackbits(bits, count=array.offset + len(array), bitorder="little")
        return flags[array.offset :].view(np.bool_)
    if pa.types.is_null(kind):
        return Coded(np.zeros(len(array), np.int8), [None])
    return column_of(array, "a column")


def integers_in(array: Any) -> NDArray[Any]:
    """A view of a column with no nulls. It avoids `to_numpy`, which slowly imports pandas."""
    size = array.type.byte_width
    dtype = f"{'i' if pa.types.is_signed_integer(array.type) else 'u'}{size}"
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * size)


def _from_dictionary(array: Any) -> Coded:
    """Keeps the dictionary encoding, since expanding long repeated values could fill memory."""
    values = column_in(array.dictionary)
    size = length_of(values)
    indices = array.indices.cast(pa.int64()).fill_null(size).to_numpy()
    codes, distinct = values if isinstance(values, Coded) else (np.arange(size), values.tolist())
    distinct = [None if value != value else value for value in distinct]
    return Coded(np.append(codes, len(distinct))[indices], [*distinct, None])


def id_column_in(array: Any) -> Column:
    """Like `column_in`, but texts stay in one buffer: ids are unique, so coding saves nothing."""
    if array.type in _TEXTS and len(array) and not array.null_count:
        with suppress(pa.ArrowNotImplementedError):
            texts = array.cast(pa.large_binary())
            _, offsets, data = texts.buffers()
            starts = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
            return Coded(
                np.arange(len(texts)), Packed(np.frombuffer(data or b"", np.uint8), starts)
            )
    return column_in(array)


def is_valid(array: Any) -> Flags:
    return np.asarray(column_in(array.is_valid()), np.bool_)
