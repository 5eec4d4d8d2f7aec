"""The wrapper around everything that we store: a kind, a version, a checksum and compression.

8 bytes   kind
2         format version, little-endian like every number here
8         length of the body
32        SHA-256 of all the above and the body
body      one Zstandard frame: a 4-byte length, that much JSON, then raw arrays
"""

import hashlib
import struct
from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec
import numpy as np
import zstandard
from numpy.typing import NDArray

from sketchfit.errors import SketchfitError

Header = TypeVar("Header")

_PREFIX = struct.Struct("<8sHQ")
HEAD_BYTES = _PREFIX.size + 32
_LONGEST_HEADER = 16 << 20
_READ_BYTES = 4 << 20


class CorruptError(SketchfitError):
    """Stored bytes are not what was written."""


class NewerFormatError(SketchfitError):
    """Stored bytes are whole, but from a later release."""


def seal(kind: bytes, version: int, header: object, arrays: Iterable[NDArray[Any]]) -> bytes:
    text = msgspec.json.encode(header)
    stream = zstandard.ZstdCompressor(level=1).compressobj()
    parts = [stream.compress(len(text).to_bytes(4, "little") + text)]
    for array in arrays:
        parts.append(stream.compress(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data))
    body = b"".join([*parts, stream.flush()])
    prefix = _PREFIX.pack(kind, version, len(body))
    return prefix + _checksum(prefix, body) + body


def sealed_length(head: bytes, kind: bytes) -> int:
    """The length that the whole envelope must have, read from its first HEAD_BYTES."""
    if head[: len(kind)] != kind[: len(head)] or not head:
        raise CorruptError("it does not begin as one does" if head else "it is empty")
    if len(head) < HEAD_BYTES:
        raise CorruptError("it is cut short")
    return HEAD_BYTES + int(_PREFIX.unpack_from(head)[2])


def check_length(actual: int, expected: int) -> None:
    if actual != expected:
        problem = "is cut short" if actual < expected else "has extra bytes at its end"
        raise CorruptError(f"it {problem} ({actual:,} bytes, not {expected:,})")


class Opened:
    """Reads a sealed body in order. It allocates as bytes arrive, since a length could be false."""

    def __init__(self, data: bytes, kind: bytes, newest_version: int) -> None:
        check_length(len(data), sealed_length(data[:HEAD_BYTES], kind))
        body = memoryview(data)[HEAD_BYTES:]
        if _checksum(data[: _PREFIX.size], body) != data[_PREFIX.size : HEAD_BYTES]:
            raise CorruptError("its checksum does not match")
        self.version: int = _PREFIX.unpack_from(data)[1]
        if self.version > newest_version:
            raise NewerFormatError(
                f"it has format {self.version}, and this release reads up to {newest_version}; "
                "upgrade sketchfit"
            )
        self._stream = zstandard.ZstdDecompressor().stream_reader(body)

    def header(self, shape: type[Header]) -> Header:
        length = int.from_bytes(self._read(4), "little")
        require(length <= _LONGEST_HEADER, "its header is too long")
        return parsed_header(self._read(length), shape)

    def array(self, dtype: str, length: int) -> NDArray[Any]:
        return np.frombuffer(self._read(length * np.dtype(dtype).itemsize), dtype)

    def close(self) -> None:
        require(not self._next(1), "it holds more than its header says")

    def _read(self, length: int) -> bytearray:
        data = bytearray()
        while len(data) < length:
            part = self._next(min(length - len(data), _READ_BYTES))
            require(bool(part), "it holds less than its header says")
            data += part
        return data

    def _next(self, length: int) -> bytes:
        try:
            return self._stream.read(length)
        except zstandard.ZstdError:
            raise CorruptError("it cannot be decompressed") from None


def parsed_header(text: bytes | bytearray, shape: type[Header]) -> Header:
    try:
        return msgspec.json.decode(text, type=shape)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise CorruptError(f"its header is not valid: {str(error)[:200]!r}") from None


def require(condition: bool | np.bool_, problem: str) -> None:
    if not condition:
        raise CorruptError(problem)


def _checksum(prefix: bytes, body: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(prefix)
    digest.update(body)
    return digest.digest()
