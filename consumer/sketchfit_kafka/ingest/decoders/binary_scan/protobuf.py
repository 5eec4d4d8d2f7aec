"""Scanning Protobuf. Each step takes the lowest tag that comes next in any message.

Writers put fields in order, so a batch takes one step for each field. Declined, as they are
rare: an unknown field or enum value, a field numbered past 2,047, a group, and a second value
for a single field.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor as Field
from numpy.typing import NDArray

from sketchfit.features.columns import Column
from sketchfit.utils.arrays import Flags, Integers
from sketchfit_kafka.ingest.decoders import proto_types
from sketchfit_kafka.ingest.decoders.binary_scan import scalars
from sketchfit_kafka.ingest.decoders.binary_scan.cursors import (
    Buffer,
    Cursors,
    Spans,
    Words,
    zigzag,
)
from sketchfit_kafka.ingest.decoders.binary_scan.parts import Lists, Part, Scalars, Structs

_VARINT, _EIGHT_BYTES, _SIZED, _FOUR_BYTES = 0, 1, 2, 5
_UNKNOWN, _DONE = 0, 0xFFFF  # in place of a tag


def _integers(raw: Callable[[Buffer, Spans], Words], dtype: type) -> scalars.Read:
    def read(buffer: Buffer, spans: Spans) -> Column:
        values: NDArray[Any] = raw(buffer, spans).astype(dtype)
        return values if dtype is np.uint64 else values.astype(np.int64, copy=False)

    return read


# Each type's wire type, and its reader.
_TYPES: dict[int, tuple[int, scalars.Read]] = {
    Field.TYPE_BOOL: (_VARINT, scalars.booleans),
    Field.TYPE_ENUM: (_VARINT, _integers(Buffer.varints, np.int32)),
    Field.TYPE_INT32: (_VARINT, _integers(Buffer.varints, np.int32)),
    Field.TYPE_INT64: (_VARINT, _integers(Buffer.varints, np.int64)),
    Field.TYPE_UINT32: (_VARINT, _integers(Buffer.varints, np.uint32)),
    Field.TYPE_UINT64: (_VARINT, _integers(Buffer.varints, np.uint64)),
    Field.TYPE_SINT32: (_VARINT, lambda buffer, spans: zigzag(buffer.varints(spans) & 0xFFFFFFFF)),
    Field.TYPE_SINT64: (_VARINT, lambda buffer, spans: zigzag(buffer.varints(spans))),
    Field.TYPE_FIXED32: (_FOUR_BYTES, _integers(Buffer.first_words, np.uint32)),
    Field.TYPE_SFIXED32: (_FOUR_BYTES, _integers(Buffer.first_words, np.int32)),
    Field.TYPE_FLOAT: (_FOUR_BYTES, scalars.floats),
    Field.TYPE_FIXED64: (_EIGHT_BYTES, _integers(Buffer.first_words, np.uint64)),
    Field.TYPE_SFIXED64: (_EIGHT_BYTES, _integers(Buffer.first_words, np.int64)),
    Field.TYPE_DOUBLE: (_EIGHT_BYTES, scalars.doubles),
    Field.TYPE_STRING: (_SIZED, scalars.texts),
    Field.TYPE_BYTES: (_SIZED, scalars.binaries),
    Field.TYPE_MESSAGE: (_SIZED, scalars.nulls),
}


def scan(descriptor: Any, cursors: Cursors, depth: int = 0) -> list[Part]:
    """Read one message from each cursor to its end."""
    if not len(cursors) or not cursors.keeps_scanning(depth=depth):
        return []
    found: dict[str, list[Part]] = defaultdict(list)
    seen: dict[str, Flags] = defaultdict(lambda: np.zeros(len(cursors), np.bool_))
    items: Counter[str] = Counter()
    known = _known_tags(descriptor)
    tags = _next_tags(cursors, known)
    while (tag := int(tags.min())) != _DONE:
        chosen = tags == tag
        with cursors.only(chosen) as some:
            if tag == _UNKNOWN:
                some.decline()
            else:
                field = descriptor.fields_by_number[tag >> 3]
                some.skip(1 if tag < 0x80 else 2)
                if not field.is_repeated:
                    slot = seen[(field.containing_oneof or field).name]
                    if (is_again := slot & chosen).any():
                        some.decline(is_again[chosen])
                    slot |= chosen
                    found[field.name] += _value(field, some, depth)
                elif some.keeps_scanning(item=items[field.name]):
                    found[field.name] += _items(field, tag & 7, some, depth)
                    items[field.name] += 1
        if len(some) > len(cursors) // 2:
            tags = _next_tags(cursors, known)
        else:
            tags[chosen] = _next_tags(some, known)
    return _message(descriptor, found, seen, cursors)


@lru_cache(256)
def _known_tags(descriptor: Any) -> NDArray[np.uint16]:
    """The tag that each pair of bytes begins with, if the schema has it."""
    tags = np.full((256, 256), _UNKNOWN, np.uint16)
    for field in descriptor.fields:
        if field.type in _TYPES and field.number < 2048:
            for wire_type in {_TYPES[field.type][0], *([_SIZED] * field.is_repeated)}:
                tag = field.number << 3 | wire_type
                tags[np.s_[:, tag] if tag < 0x80 else np.s_[tag >> 7, tag & 0x7F | 0x80]] = tag
    return tags.ravel()


def _next_tags(cursors: Cursors, known: NDArray[np.uint16]) -> NDArray[np.uint16]:
    tags = known.take(cursors.buffer.pairs[cursors.at])
    tags[cursors.at == cursors.ends] = _DONE
    return tags


def _count(cursors: Cursors) -> Integers:
    """A size, which takes at most five bytes."""
    starts, values = cursors.at, cursors.count()
    cursors.decline(cursors.at - starts > 5)
    return values


def _items(field: Any, wire_type: int, cursors: Cursors, depth: int) -> list[Part]:
    if wire_type == _TYPES[field.type][0]:
        return _value(field, cursors, depth)
    packed = cursors.within(cursors.skip(_count(cursors)))
    parts: list[Part] = []
    while (has_more := packed.at < packed.ends).any():
        with packed.only(has_more) as some:
            if some.keeps_scanning(item=len(parts)):
                parts += _value(field, some, depth)
    return parts


def _value(field: Any, cursors: Cursors, depth: int) -> list[Part]:
    wire_type, read = _TYPES[field.type]
    if wire_type == _VARINT:
        spans = cursors.skip_varint()
    else:
        spans = cursors.skip({_FOUR_BYTES: 4, _EIGHT_BYTES: 8}.get(wire_type) or _count(cursors))
    if field.type == Field.TYPE_MESSAGE:
        return scan(field.message_type, cursors.within(spans), depth + 2)
    if field.type == Field.TYPE_STRING:
        cursors.check_text(spans)
    if field.type == Field.TYPE_ENUM:
        numbers = cursors.buffer.varints(spans).view(np.int64)
        cursors.decline(~np.isin(numbers, list(field.enum_type.values_by_number)))
    return [Scalars(cursors.rows, spans, _reader(field, read))]


def _reader(field: Any, read: scalars.Read) -> scalars.Read:
    return scalars.mapped(read, partial(proto_types.name_in, field)) if field.enum_type else read


def _message(
    descriptor: Any, found: dict[str, list[Part]], seen: dict[str, Flags], cursors: Cursors
) -> list[Part]:
    fields: dict[str, list[Part]] = {}
    is_entry = descriptor.GetOptions().map_entry
    for field in descriptor.fields:
        cursors.buffer.charge(0 if found[field.name] else len(cursors))
        parts = fields[field.name] = found[field.name]
        if field.is_repeated:
            is_map = bool(field.message_type and field.message_type.GetOptions().map_entry)
            fields[field.name] = [Lists(cursors.rows, parts, is_map)]
        elif not field.has_presence and not seen[field.name].all():
            # A zero is not written, and an empty span reads as one.
            rows = cursors.rows[~seen[field.name]]
            parts.append(Scalars(rows, Spans(rows, rows), _reader(field, _TYPES[field.type][1])))
        elif is_entry:
            cursors.decline(~seen[field.name])
    match list(descriptor.fields):
        case [only] if proto_types.is_wrapper(descriptor) and not only.has_presence:
            return fields[only.name]
    is_timestamp = proto_types.is_timestamp(descriptor)
    return [Structs(cursors.rows, fields, proto_types.converter_for(descriptor), is_timestamp)]
