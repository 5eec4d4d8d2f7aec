"""Records too large for one Kafka message, cut up and put together again.

A chunk's key is its record's random id, its index and the number of chunks. No two keys are
alike, so compaction removes nothing.
"""

import secrets
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import Message

_KEY = struct.Struct(">16sII")
# A record's chunks share one transaction, and brokers let none last longer than this.
_STALE_MS = 15 * 60 * 1000
_MOST_UNFINISHED = 1024


class Assembled(NamedTuple):
    data: bytes
    first: int  # the offsets of its first and last chunks
    last: int


def cut(data: bytes, chunk_bytes: int) -> Iterator[tuple[bytes, bytes]]:
    """The key and value of each chunk."""
    record, starts = secrets.token_bytes(16), range(0, len(data), chunk_bytes)
    for index, start in enumerate(starts):
        yield _KEY.pack(record, index, len(starts)), data[start : start + chunk_bytes]


@dataclass
class _Unfinished:
    first: int
    timestamp: int
    parts: list[bytes] = field(default_factory=list)


class Assembler:
    """Joins interleaved chunks. Incomplete records are dropped, and the ledger notices the gap."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._held_bytes = 0
        self._unfinished: dict[bytes, _Unfinished] = {}  # oldest first

    def resume_from(self, position: int) -> int:
        """Where a reader must start to see all of every record that is not whole yet."""
        return next((each.first for each in self._unfinished.values()), position)

    def add(self, message: Message) -> Assembled | None:
        key, offset, now = message.key() or b"", message.offset() or 0, message.timestamp()[1]
        if len(key) != _KEY.size:
            return None
        record, index, count = _KEY.unpack(key)
        self._drop_stale(now)
        if index == 0 and record not in self._unfinished:
            self._unfinished[record] = _Unfinished(offset, now)
        found = self._unfinished.get(record)
        if found is None or index != len(found.parts):
            return None
        found.parts.append(message.value() or b"")
        self._held_bytes += len(found.parts[-1])
        if len(found.parts) < count:
            return None
        self._drop(record)
        return Assembled(b"".join(found.parts), found.first, offset)

    def _drop_stale(self, now: int) -> None:
        for record, oldest in list(self._unfinished.items()):
            is_full = (
                self._held_bytes > self._most_bytes or len(self._unfinished) > _MOST_UNFINISHED
            )
            if not is_full and now - oldest.timestamp <= _STALE_MS:
                return
            self._drop(record)

    def _drop(self, record: bytes) -> None:
        self._held_bytes -= sum(map(len, self._unfinished.pop(record).parts))
