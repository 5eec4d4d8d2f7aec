"""A read position in each of many messages. No cursor passes the end of its own message."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchfit.utils.arrays import Flags, Integers, starts_of
from sketchfit_kafka.ingest.decoders.base import Bodies

Words = NDArray[np.uint64]

# These bound a scan's time and memory whatever the schema and the bytes.
_MOST_BYTES = 16 << 20
_MOST_STEPS = 20_000
_MOST_VALUES = 6_000_000
_DEEPEST = 24
# Once a list has more items than this, and only a few messages still have any, the library is
# faster than the scan.
_SHORT_LIST, _FEW_MESSAGES = 8, 16
_SHORT_TEXT = 40  # a UUID fits; checking this much a word at a time beats a pass over all bytes

_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_HIGH_BITS = np.uint64(0x8080808080808080)


class TooCostly(Exception):
    """The scan passed its budget, so the library must read the whole batch."""

    pass


class Spans(NamedTuple):
    """Where one value lies in each of some messages."""

    starts: Integers
    stops: Integers


class Buffer:
    """The messages end to end, and which of them have been declined."""

    def __init__(self, messages: Bodies) -> None:
        self.raw = messages.joined
        self.bytes = np.frombuffer(self.raw, np.uint8)
        # The two, and the eight, bytes that begin at each position.
        self.pairs: NDArray[np.uint16] = np.ndarray(len(self.raw) - 1, "<u2", self.raw, 0, (1,))
        self.words: Words = np.ndarray(len(self.raw) - 7, "<u8", self.raw, strides=(1,))
        self.starts = starts_of(messages.lengths + 1)[:-1]
        self.stops = self.starts + messages.lengths
        self.declined = np.zeros(len(messages), np.bool_)
        self._steps = self._values = 0

    def cursors(self) -> "Cursors":
        if len(self.raw) > _MOST_BYTES:
            raise TooCostly
        return Cursors(self, np.arange(len(self.declined)), self.starts, self.stops)

    def charge(self, values: int) -> None:
        """Count one step, of this many values, against the scan's budget."""
        self._steps += 1
        self._values += values
        if self._steps > _MOST_STEPS or self._values > _MOST_VALUES:
            raise TooCostly

    def slices(self, spans: Spans) -> list[bytes]:
        raw = self.raw
        return [raw[a:b] for a, b in zip(spans.starts.tolist(), spans.stops.tolist(), strict=True)]

    def first_words(self, spans: Spans) -> Words:
        """The first eight bytes of each span as a little-endian number. An empty span is 0."""
        return self.words[spans.starts] & _LOW_BYTES.take(spans.stops - spans.starts, mode="clip")

    def varints(self, spans: Spans) -> Words:
        sizes = spans.stops - spans.starts
        if sizes.max(initial=0) <= 2:
            first, second = self.bytes.take(spans.starts), self.bytes[1:].take(spans.starts)
            short = (first & 0x7F) * (sizes > 0) | (second * (sizes > 1)).astype(np.uint16) << 7
            return np.asarray(short, np.uint64)
        values = _without_high_bits(self.first_words(spans))
        if len(long := np.flatnonzero(sizes > 8)):
            rest = self.first_words(Spans(spans.starts[long] + 8, spans.stops[long]))
            values[long] |= _without_high_bits(rest) << 56
        return values

    def may_be_past_ascii(self, spans: Spans) -> Flags:
        starts, stops = spans
        is_long = stops - starts > _SHORT_TEXT
        if np.count_nonzero(is_long) > len(starts) // 8:
            counts = self._high_bytes_before
            return np.asarray(counts.take(starts) != counts.take(stops))
        bits = self.first_words(spans)
        for step in range(8, _SHORT_TEXT, 8):
            if not len(more := np.flatnonzero(stops - starts > step)):
                break
            bits[more] |= self.first_words(Spans(starts[more] + step, stops[more]))
        return np.asarray(is_long | (bits & _HIGH_BITS != 0))

    @cached_property
    def _high_bytes_before(self) -> NDArray[np.int32]:
        counts = np.zeros(len(self.bytes) + 1, np.int32)
        np.cumsum(self.bytes >> 7, dtype=np.int32, out=counts[1:])
        return counts


class Cursors:
    """`rows` are the messages' indexes in the buffer. Spans share `at`, so it is never mutated."""

    def __init__(self, buffer: Buffer, rows: Integers, at: Integers, ends: Integers) -> None:
        self.buffer = buffer
        self.rows = rows
        self.at = at
        self.ends = ends

    def __len__(self) -> int:
        return len(self.rows)

    @contextmanager
    def only(self, chosen: Flags) -> Iterator["Cursors"]:
        """Move some of the cursors while the others wait."""
        if chosen.all():
            yield self
            return
        index = np.flatnonzero(chosen)
        some = Cursors(self.buffer, self.rows[index], self.at[index], self.ends[index])
        yield some
        self.at = self.at.copy()
        self.at[index] = some.at

    def within(self, spans: Spans) -> "Cursors":
        return Cursors(self.buffer, self.rows, *spans)

    def decline(self, chosen: Flags | None = None) -> None:
        """Leave these messages, or all, to the library. Their cursors jump to the end."""
        if chosen is None:
            self.buffer.declined[self.rows] = True
            self.at = self.ends
        elif chosen.any():
            self.buffer.declined[self.rows[chosen]] = True
            self.at = np.where(chosen, self.ends, self.at)

    def keeps_scanning(self, *, depth: int = 0, item: int = 0) -> bool:
        """Whether to scan on at this depth or list item. If not, the messages are declined."""
        is_worth_it = depth <= _DEEPEST and (item < _SHORT_LIST or len(self) >= _FEW_MESSAGES)
        if not is_worth_it:
            self.decline()
        return is_worth_it

    def skip(self, sizes: Integers | int) -> Spans:
        self.buffer.charge(len(self))
        starts, self.at = self.at, self.at + sizes
        self.decline(self.at > self.ends)
        return Spans(starts, self.at)

    def skip_varint(self) -> Spans:
        first = self.buffer.bytes.take(self.at)
        if first.max(initial=0) < 0x80:
            return self.skip(1)
        if (first & self.buffer.bytes[1:].take(self.at)).max() < 0x80:
            return self.skip(1 + (first >> 7))
        last_bytes = ~self.buffer.words[self.at] & _HIGH_BITS
        sizes = (np.bitwise_count(last_bytes ^ (last_bytes - 1)) >> 3).astype(np.int64)
        if not last_bytes.all():
            long = np.flatnonzero(last_bytes == 0)
            ninth, tenth = (self.buffer.bytes[self.at[long] + step] for step in (8, 9))
            past_the_end = len(self.buffer.raw)
            sizes[long] = np.where(ninth < 0x80, 9, np.where(tenth < 2, 10, past_the_end))
        return self.skip(sizes)

    def count(self) -> Integers:
        """Read a varint that is a size, a tag or an index, and so is far below 2**63."""
        first = self.buffer.bytes.take(self.at)
        if first.max(initial=0) < 0x80:
            self.skip(1)
            return first.astype(np.int64)
        return np.minimum(self.buffer.varints(self.skip_varint()), 2**40).astype(np.int64)

    def check_text(self, spans: Spans) -> None:
        """Decline what is not UTF-8."""
        index = np.flatnonzero(self.buffer.may_be_past_ascii(spans))
        texts = self.buffer.slices(Spans(spans.starts[index], spans.stops[index]))
        if not _is_utf8(b" ".join(texts)):
            is_bad = np.zeros(len(self), np.bool_)
            is_bad[index] = [not _is_utf8(text) for text in texts]
            self.decline(is_bad)


def zigzag(values: NDArray[Any]) -> Integers:
    return np.asarray((values >> 1).view(np.int64) ^ -(values & 1).view(np.int64))


def _without_high_bits(words: NDArray[Any]) -> NDArray[Any]:
    """Join the low seven bits of each of a word's eight bytes into one number."""
    words = (words & 0x007F007F007F007F) | (words & 0x7F007F007F007F00) >> 1
    words = (words & 0x00003FFF00003FFF) | (words & 0x3FFF00003FFF0000) >> 2
    return np.asarray((words & 0x000000000FFFFFFF) | (words & 0x0FFFFFFF00000000) >> 4)


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True
