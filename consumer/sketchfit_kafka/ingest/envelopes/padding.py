"""Telling a row's old values from what Debezium sends when the database did not log them.

For a delete without REPLICA IDENTITY FULL, PostgreSQL's connector fills each column outside the
key with its default, else null if it may be null, else a blank: 0, false, "" or 1970.
"""

import base64
from collections.abc import Mapping, Sequence
from datetime import date, time
from decimal import Decimal
from typing import Any
from uuid import UUID

from sketchfit_kafka.ingest.decoders.connect import default_of, field_schemas
from sketchfit_kafka.ingest.decoders.values import plain_number

FULL_IDENTITY = "run ALTER TABLE ... REPLICA IDENTITY FULL (in MySQL, set binlog_row_image = FULL)"

_TEXT = "__debezium_unavailable_value"
_BYTES = _TEXT.encode()
# As text, as bytes, as bytes in JSON, and in an array of text or of integers.
_PLACEHOLDERS = (_TEXT, _BYTES, base64.b64encode(_BYTES).decode(), [_TEXT], list(_BYTES))
_AS_TEXT = frozenset(each for each in _PLACEHOLDERS if isinstance(each, str))
_BLANK_TEXT = ("", "AA==", "P0Y0M0DT0H0M0S", "00:00:00Z")
_NIL_UUID = str(UUID(int=0))


def is_placeholder(value: object) -> bool:
    """Whether this stands for a large value that was left out of the database's log."""
    return value in _PLACEHOLDERS


def placeholders_in(values: Sequence[object]) -> list[int]:
    if {str, type(None)}.issuperset(map(type, values)) and _AS_TEXT.isdisjoint(values):
        return []
    return [index for index, value in enumerate(values) if is_placeholder(value)]


def is_padded(columns: Mapping[str, Any], schema: Any) -> bool:
    """Whether all of these columns hold values that the connector could have filled in."""
    if schemas := field_schemas(schema):
        return all(_may_be_padding(value, schemas.get(name, {})) for name, value in columns.items())
    blanks = sum(map(_is_blank, columns.values()))
    # Without a schema, defaults look like real values. But real rows hardly ever have a time of
    # 1970 or a nil UUID, so with one of those a majority of blanks is enough.
    is_suspect = any(map(_is_epoch_or_nil_uuid, columns.values()))
    return blanks > len(columns) / 2 if is_suspect else blanks == len(columns)


def _may_be_padding(value: Any, schema: dict[str, Any]) -> bool:
    if value is None or ("default" in schema and value == default_of(schema)):
        return True
    return schema.get("optional") is not True and _is_blank(value)


def _is_blank(value: Any) -> bool:
    value = plain_number(value)
    if _is_epoch_or_nil_uuid(value):
        return True
    if isinstance(value, str):
        return value in _BLANK_TEXT or not value.strip("0.")  # zero as a decimal in text
    if isinstance(value, time):
        return value == time()
    return value == b"\0" or (value.is_zero() if isinstance(value, Decimal) else not value)


def _is_epoch_or_nil_uuid(value: Any) -> bool:
    if not isinstance(value, str | date | UUID):
        return False
    text = str(value)
    return text == _NIL_UUID or (text.startswith("1970-01-01") and not text[10:].strip("0.:+TZ "))
