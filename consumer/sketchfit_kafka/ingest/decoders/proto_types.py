"""Protobuf's well-known messages, read as the single values that they stand for."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from sketchfit_kafka.ingest.decoders.numbers import scaled_decimal

Values = dict[str, Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIMESTAMP = "google.protobuf.Timestamp"
_WRAPPER_FILES = ("google/protobuf/wrappers.proto", "google/protobuf/struct.proto")


def converter_for(descriptor: Any) -> Callable[[Values], object] | None:
    """A function from a well-known message's fields to its value. None for other messages."""
    return _CONVERTERS.get(descriptor.full_name, _only_field if is_wrapper(descriptor) else None)


def is_wrapper(descriptor: Any) -> bool:
    return descriptor.file.name in _WRAPPER_FILES and not descriptor.GetOptions().map_entry


def is_timestamp(descriptor: Any) -> bool:
    """Checks the fields too, since a registry may hold a different type under this name."""
    if descriptor.full_name != _TIMESTAMP:
        return False
    plain = {f.name: f.type for f in descriptor.fields if not f.is_repeated and not f.has_presence}
    return plain == {"seconds": FieldDescriptor.TYPE_INT64, "nanos": FieldDescriptor.TYPE_INT32}


def name_in(field: Any, number: int) -> str | int:
    """An enum's value by name, or the number where the schema has none for it."""
    value = field.enum_type.values_by_number.get(number)
    return number if value is None else str(value.name)


def _only_field(fields: Values) -> object:
    return None if "null_value" in fields else next(iter(fields.values()), None)


def _timestamp(fields: Values) -> object:
    try:
        return _EPOCH + timedelta(0, fields["seconds"], fields["nanos"] // 1000)
    except (KeyError, TypeError, ValueError, OverflowError):
        return fields


def _decimal(fields: Values) -> object:
    match fields:
        case {"value": bytes(unscaled), "scale": int(scale)}:
            return scaled_decimal(unscaled, scale)
    return fields


_CONVERTERS: dict[str, Callable[[Values], object]] = {
    _TIMESTAMP: _timestamp,
    "confluent.type.Decimal": _decimal,
}
