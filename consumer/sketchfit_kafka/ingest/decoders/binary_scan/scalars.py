"""Functions that read a column of values, given where each lies in the buffer."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sketchfit.features.columns import Coded, Column, widened
from sketchfit_kafka.ingest.decoders import numbers
from sketchfit_kafka.ingest.decoders.binary_scan.cursors import Buffer, Spans

Read = Callable[[Buffer, Spans], Column]


def nulls(_: Buffer, spans: Spans) -> Column:
    return Coded(np.zeros(len(spans.starts), np.intp), [None])


def booleans(buffer: Buffer, spans: Spans) -> Column:
    return np.asarray(buffer.varints(spans) != 0)


def doubles(buffer: Buffer, spans: Spans) -> Column:
    return buffer.first_words(spans).view(np.float64)


def floats(buffer: Buffer, spans: Spans) -> Column:
    narrow = buffer.first_words(spans).astype(np.uint32).view(np.float32)
    with np.errstate(invalid="ignore"):  # a signalling NaN
        values = widened(narrow)
    sizes = np.abs(values)
    # The vectorised `widened` skips very small and very large numbers, so do those one by one.
    extreme = np.flatnonzero(((sizes > 0) & (sizes < 1e-12)) | (sizes > 1e21))
    values[extreme] = [numbers.widened(value) for value in narrow[extreme].tolist()]
    return values


def binaries(buffer: Buffer, spans: Spans) -> Coded:
    sizes = spans.stops - spans.starts
    if sizes.max(initial=0) < 8:
        # A value under 8 bytes fits one integer, with its size in the last byte, which dedupes
        # fast.
        packed, codes = np.unique(
            buffer.first_words(spans) | sizes.astype(np.uint64) << 56, return_inverse=True
        )
        return Coded(codes, [each.to_bytes(8, "little")[: each >> 56] for each in packed.tolist()])
    values = buffer.slices(spans)
    numbering = {value: code for code, value in enumerate(dict.fromkeys(values))}
    codes = np.fromiter(map(numbering.__getitem__, values), np.intp, len(values))
    return Coded(codes, list(numbering))


def texts(buffer: Buffer, spans: Spans) -> Column:
    codes, distinct = binaries(buffer, spans)
    return Coded(codes, list(map(bytes.decode, distinct)))  # type: ignore[arg-type]


def mapped(read: Read, convert: Callable[[Any], object]) -> Read:
    """A reader that converts each distinct value once, such as an enum's index to its name."""

    def read_converted(buffer: Buffer, spans: Spans) -> Column:
        column = read(buffer, spans)
        distinct: Sequence[object]
        if isinstance(column, Coded):
            codes, distinct = column
        else:
            values, codes = np.unique(column, return_inverse=True)
            distinct = values.tolist()
        return Coded(codes, list(map(convert, distinct)))

    return read_converted
