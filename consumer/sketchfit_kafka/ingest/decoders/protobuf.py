"""Protobuf, read with the schema that wrote it and no generated classes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from sketchfit.errors import RowError
from sketchfit.utils.arrays import Integers
from sketchfit_kafka.ingest.decoders import proto_types
from sketchfit_kafka.ingest.decoders.binary_scan.cursors import Cursors
from sketchfit_kafka.ingest.decoders.binary_scan.parts import Part
from sketchfit_kafka.ingest.decoders.binary_scan.protobuf import scan
from sketchfit_kafka.ingest.decoders.numbers import widened
from sketchfit_kafka.ingest.decoders.proto_files import build
from sketchfit_kafka.ingest.limits import MAX_VALUES, too_many_values

_MAX_SLOTS = 16 * MAX_VALUES  # generous, since any byte of text may look like a tag


class ProtobufCodec:
    """`references` has each file that this one imports, by name, in dependency order."""

    def __init__(self, text: str, references: Mapping[str, str]) -> None:
        file = build(text, references)
        self._classes = _classes(file)
        self._slots = _slots_by_byte(file)
        self._surely_small = _MAX_SLOTS // self._slots.max(initial=1)

    def document(self, body: bytes) -> Any:
        kind, start = self._type_of(body)
        data = np.frombuffer(body, np.uint8)[start:]
        if len(data) > self._surely_small and self._slots[data].sum() > _MAX_SLOTS:
            raise too_many_values()
        try:
            return _Unpacker().message(kind.FromString(body[start:]))
        except (DecodeError, UnicodeDecodeError) as error:
            raise _mismatch(type(error).__name__) from None

    def scan(self, cursors: Cursors) -> list[Part]:
        """Scan the messages of each type in turn."""
        cursors.decline(cursors.ends - cursors.at > self._surely_small)
        # A body starts with a zigzag count of message indexes. Assume that each takes one byte; a
        # message where that is wrong is declined below.
        sizes = 1 + (cursors.buffer.bytes.take(cursors.at) >> 1).astype(np.int64)
        cursors.decline(sizes > 8)
        indexes = cursors.skip(sizes)
        first_words, parts = cursors.buffer.first_words(indexes), []
        for word in np.unique(first_words).tolist():
            with cursors.only(first_words == word) as some:
                try:
                    kind, size = self._type_of(word.to_bytes(8, "little"))
                except RowError:
                    some.decline()
                    continue
                some.decline(sizes[first_words == word] != size)
                parts += scan(kind.DESCRIPTOR, some)
        return parts

    def _type_of(self, body: bytes) -> tuple[Any, int]:
        """The message's class, and where its data starts."""
        path, start = _indexes(body)
        if path not in self._classes:
            raise _mismatch("its indexes name no one message type")
        return self._classes[path], start


def _mismatch(reason: str) -> RowError:
    return RowError("bad_encoding", f"the message does not match its Protobuf schema ({reason})")


def _classes(file: Any) -> dict[tuple[int, ...], Any]:
    """Each message type of a file, under its indexes.

    Some serializers count the hidden types of map fields and some do not. Indexes that would
    name a different type either way are left out.
    """
    types = file.message_types_by_name.values()
    counted, skipped = dict(_indexed(types, (), True)), dict(_indexed(types, (), False))
    return {
        path: GetMessageClass(descriptor)
        for path, descriptor in (counted | skipped).items()
        if counted.get(path, descriptor).full_name == descriptor.full_name
    }


def _indexed(
    types: Any, parent: tuple[int, ...], count_maps: bool
) -> Iterator[tuple[tuple[int, ...], Any]]:
    listed = (each for each in types if count_maps or not each.GetOptions().map_entry)
    for index, descriptor in enumerate(listed):
        if not descriptor.GetOptions().map_entry:
            yield (*parent, index), descriptor
            yield from _indexed(descriptor.nested_types, (*parent, index), count_maps)


def _slots_by_byte(file: Any) -> Integers:
    """For each byte, the most fields of any nested message whose tag could begin with it.

    The parser allocates every field of a nested message, so two bytes can cost a kilobyte. Summing
    this table over a message's bytes bounds that cost before parsing.
    """
    slots = np.zeros(128, np.int64)
    waiting = [each for _, each in _indexed(file.message_types_by_name.values(), (), True)]
    seen = set()
    while waiting:
        for field in waiting.pop().fields:
            if (nested := field.message_type) is not None:
                byte = (field.number << 3 | (3 if field.type == field.TYPE_GROUP else 2)) & 0x7F
                slots[byte] = max(slots[byte], len(nested.fields))
                if nested.full_name not in seen:
                    seen.add(nested.full_name)
                    waiting.append(nested)
    return np.tile(slots, 2)


def _indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """The message type's indexes and where they end: a count, then each, as zigzag varints."""
    count, position = _varint(data, 0)
    if not 0 <= count <= 100:
        raise _mismatch("its message indexes are not valid")
    path = []
    for _ in range(count):
        index, position = _varint(data, position)
        path.append(index)
    return tuple(path or [0]), position


def _varint(data: bytes, start: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[start : start + 5]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return (value >> 1) ^ -(value & 1), start + count + 1
    raise _mismatch("its message indexes are not valid")


class _Unpacker:
    """Turns one message into dicts and lists, within the limit on values."""

    def __init__(self) -> None:
        self._room = MAX_VALUES

    def message(self, message: Any) -> Any:
        """A field that can tell "unset" from zero is left out when unset; any other is zero."""
        descriptor = message.DESCRIPTOR
        self._charge(len(descriptor.fields))
        fields = {
            field.name: self._field(field, getattr(message, field.name))
            for field in descriptor.fields
            if not field.has_presence or message.HasField(field.name)
        }
        convert = proto_types.converter_for(descriptor)
        return convert(fields) if convert else fields

    def _field(self, field: Any, value: Any) -> Any:
        if not field.is_repeated:
            return self._single(field, value)
        self._charge(len(value))
        if isinstance(value, Mapping):
            entry = field.message_type.fields_by_name["value"]
            return {str(key): self._single(entry, value[key]) for key in value}
        return [self._single(field, item) for item in value]

    def _single(self, field: Any, value: Any) -> Any:
        if field.message_type is not None:
            return self.message(value)
        if field.type == FieldDescriptor.TYPE_FLOAT:
            return widened(value)
        return value if field.enum_type is None else proto_types.name_in(field, value)

    def _charge(self, values: int) -> None:
        self._room -= values
        if self._room < 0:
            raise too_many_values()
