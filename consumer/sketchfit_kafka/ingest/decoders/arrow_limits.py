"""What an Arrow IPC stream would cost to read, found before pyarrow allocates any of it.

pyarrow believes the sizes that a stream declares, and has no way to cap them. They are in each
message's FlatBuffers metadata, whose fields are numbered here as in Arrow's Message.fbs and
Schema.fbs.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache

from sketchfit.errors import RowError
from sketchfit.features.feature import MOST_COLUMNS

MOST_ROWS = 1 << 18
MOST_VALUES = 1 << 23
MOST_BYTES = 64 << 20
MOST_PARTS = 1024

_MOST_ITEMS = 4 * MOST_COLUMNS
_MOST_SCHEMA_BYTES = 8 << 20
_CONTINUATION = b"\xff\xff\xff\xff"
_END = _CONTINUATION + bytes(4)
_V5 = 4
_SCHEMA, _DICTIONARY, _RECORDS = 1, 2, 3
_TIMESTAMP, _UNION = 10, 14


def bad_batch(problem: str) -> RowError:
    return RowError("bad_batch", f"the Arrow batch {problem}")


def too_large(what: str) -> RowError:
    return RowError("too_large", f"the Arrow batch has over {what}; send it in smaller messages")


def check_stream(data: bytes) -> None:
    if not data.startswith(_CONTINUATION):
        raise bad_batch("is not in the IPC streaming format; write it with ipc.new_stream")
    try:
        _check_costs(data)
    except struct.error:
        raise bad_batch("is damaged or cut short") from None


def _check_costs(data: bytes) -> None:
    rows = values = size = dictionary_values = dictionary_size = 0
    for kind, header, body in _messages(data):
        if kind == _SCHEMA:
            _check_schema(header.data, header.start)
            continue
        if kind == _DICTIONARY:
            if header.table(1).number(0, "Q") > MOST_ROWS:
                raise too_large(f"{MOST_ROWS:,} values in a dictionary")
            more_values, more_size = _cost(header.table(1), body)
            dictionary_values += more_values
            dictionary_size += more_size
        else:
            rows += header.number(0, "Q")
            more_values, more_size = _cost(header, body)
            values += more_values
            size += more_size
        # Every part may hold its own copy of the dictionaries so far.
        values += dictionary_values
        size += dictionary_size
        if rows > MOST_ROWS:
            raise too_large(f"{MOST_ROWS:,} rows")
        if values > MOST_VALUES:
            raise too_large(f"{MOST_VALUES:,} values")
        if size > MOST_BYTES:
            raise too_large(f"{MOST_BYTES:,} bytes once unpacked")


def _messages(data: bytes) -> Iterator[tuple[int, "_Table", memoryview]]:
    at = 0
    for index in range(MOST_PARTS):
        marker, length = struct.unpack_from("<4sI", data, at)
        if data.startswith(_END, at):
            if at + len(_END) < len(data):
                raise bad_batch("has more bytes after its end; send one stream in each message")
            return
        metadata = data[at + 8 : (at := at + 8 + length)]
        message = _Table(metadata, _read("I", metadata, 0))
        kind = message.number(1, "B")
        expected = (_DICTIONARY, _RECORDS) if index else (_SCHEMA,)
        end = at + message.number(3, "Q")
        if marker != _CONTINUATION or kind not in expected or end > len(data):
            raise bad_batch("is damaged or cut short")
        if message.number(0, "h") != _V5:
            raise bad_batch("does not have metadata version 5, which Arrow 1.0 and later write")
        if _metadata_bytes(message, 4) > length:
            raise bad_batch("is damaged or cut short")
        yield kind, message.table(2), memoryview(data)[at:end]
        at = end
    raise too_large(f"{MOST_PARTS:,} parts")


def _cost(batch: "_Table", body: memoryview) -> tuple[int, int]:
    """A record batch's values and bytes. Buffers may overlap, so the body's length is no bound."""
    buffers = list(struct.iter_unpack("<QQ", batch.vector(2, 16)))
    variadic = sum(count for (count,) in struct.iter_unpack("<Q", batch.vector(4, 8)))
    if variadic > len(buffers) or any(start + length > len(body) for start, length in buffers):
        raise bad_batch("is damaged or cut short")
    size = sum(length for _, length in buffers)
    if batch.has(3):
        # A compressed buffer begins with its unpacked length, or -1 if it was left as it was.
        size += sum(abs(_read("q", body, start)) for start, length in buffers if length)
    return sum(length for length, _ in struct.iter_unpack("<QQ", batch.vector(1, 16))), size


@lru_cache(maxsize=2)
def _check_schema(data: bytes, start: int) -> None:
    """FlatBuffers can reference one part many times, so a few bytes can describe a huge schema."""
    schema = _Table(data, start)
    if schema.number(0, "h"):
        raise bad_batch("is big-endian; write it little-endian")
    size = _metadata_bytes(schema, 2)
    fields = list(schema.tables(1))
    for field in fields:
        fields += field.tables(5)
        size += len(field.vector(0, 1)) + _metadata_bytes(field, 6)
        if field.number(2, "B") == _TIMESTAMP:
            size += len(field.table(3).vector(1, 1))
        if field.number(2, "B") == _UNION:
            raise bad_batch("has a union column; use numbers, booleans or text")
        if len(fields) > _MOST_ITEMS or size > _MOST_SCHEMA_BYTES:
            raise bad_batch("has a schema too large for any sketch")


def _metadata_bytes(owner: "_Table", field: int) -> int:
    # A key-value pair that is not shared takes at least 16 bytes.
    return sum(16 + len(pair.vector(0, 1)) + len(pair.vector(1, 1)) for pair in owner.tables(field))


class _Table:
    """A FlatBuffers table. Reading outside `data` raises `struct.error`."""

    def __init__(self, data: bytes, start: int) -> None:
        self.data = data
        self.start = start
        self._slots = start - _read("i", data, start)
        self._slot_bytes = _read("H", data, self._slots)

    def has(self, field: int) -> bool:
        return bool(self._place(field))

    def number(self, field: int, kind: str) -> int:
        place = self._place(field)
        return _read(kind, self.data, place) if place else 0

    def table(self, field: int) -> "_Table":
        if not self.has(field):
            raise struct.error
        return _Table(self.data, self._follow(self._place(field)))

    def tables(self, field: int) -> Iterator["_Table"]:
        start, end = self._span(field, 4)
        if end - start > 4 * _MOST_ITEMS:
            raise bad_batch("has a schema too large for any sketch")
        return (_Table(self.data, self._follow(at)) for at in range(start, end, 4))

    def vector(self, field: int, item_bytes: int) -> memoryview:
        return memoryview(self.data)[slice(*self._span(field, item_bytes))]

    def _span(self, field: int, item_bytes: int) -> tuple[int, int]:
        if not self.has(field):
            return 0, 0
        start = self._follow(self._place(field)) + 4
        end = start + item_bytes * _read("I", self.data, start - 4)
        if end > len(self.data):
            raise struct.error
        return start, end

    def _place(self, field: int) -> int:
        slot = 4 + 2 * field
        offset = _read("H", self.data, self._slots + slot) if slot < self._slot_bytes else 0
        return self.start + offset if offset else 0

    def _follow(self, place: int) -> int:
        return place + _read("I", self.data, place)


def _read(kind: str, data: bytes | memoryview, at: int) -> int:
    if at < 0:
        raise struct.error
    return int(struct.unpack_from("<" + kind, data, at)[0])
