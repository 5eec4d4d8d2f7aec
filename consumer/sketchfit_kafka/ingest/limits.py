"""Limits on one message. Each is checked before the memory or time would be spent."""

import numpy as np

from sketchfit.errors import RowError

MAX_MESSAGE_BYTES = 8 << 20
MAX_DEPTH = 100
MAX_ID_BYTES = 4096
# For Avro and Protobuf, where one byte can stand for a whole record, so size is no bound.
MAX_VALUES = 1_000_000

_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[{]}"'))


def check_size(data: bytes) -> None:
    if len(data) > MAX_MESSAGE_BYTES:
        raise too_large(len(data))


def too_large(size: int) -> RowError:
    return RowError(
        "too_large", f"the message has {size:,} bytes and the limit is {MAX_MESSAGE_BYTES:,}"
    )


def check_json_depth(data: bytes, what: str = "the message") -> None:
    """Count brackets outside strings, so that the limit does not depend on a parser's stack."""
    if len(data) <= MAX_DEPTH or data.count(b"{") + data.count(b"[") <= MAX_DEPTH:
        return
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(_STEPS, _NOT_STRUCTURE), np.int8)
    quotes = marks == ord('"')
    steps = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise too_deep(what)


def check_depth(value: object) -> None:
    """The same limit, for a value that has been decoded already."""
    level = [value]
    for _ in range(MAX_DEPTH):
        nested = (item for item in level if isinstance(item, dict | list))
        level = [
            child
            for item in nested
            for child in (item.values() if isinstance(item, dict) else item)
        ]
        if not level:
            return
    if any(isinstance(item, dict | list) for item in level):
        raise too_deep()


def too_deep(what: str = "the message") -> RowError:
    return RowError("too_deep", f"{what} is nested more than {MAX_DEPTH} levels deep")


def too_many_values() -> RowError:
    return RowError("too_large", f"the message holds more than about {MAX_VALUES:,} values")


def checked_id(row_id: bytes) -> bytes:
    if len(row_id) > MAX_ID_BYTES:
        raise RowError(
            "bad_id", f"the id has {len(row_id):,} bytes and the limit is {MAX_ID_BYTES:,}"
        )
    return row_id
