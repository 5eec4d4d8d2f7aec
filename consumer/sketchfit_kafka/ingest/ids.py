"""Turns a row's id into bytes that are the same in every encoding: 42 and "42" are one id."""

from datetime import date, time
from decimal import Decimal
from uuid import UUID

from sketchfit.errors import RowError, quoted
from sketchfit_kafka.ingest.decoders.values import plain_number
from sketchfit_kafka.ingest.failures import Message
from sketchfit_kafka.ingest.limits import MAX_ID_BYTES, checked_id


def id_of(value: object) -> bytes:
    """The id that a field or a structured key gives: its text in UTF-8.

    Several fields are joined by `|` in the order of their names, with a backslash before any
    `|` or backslash of their own.
    """
    value = plain_number(value)
    if not isinstance(value, dict):
        return checked_id(_text(value))
    parts = [_text(plain_number(value[name])) for name in sorted(value, key=str)]
    if not parts:
        raise RowError("missing_id", "the id is an object with no fields")
    if len(parts) > 1:
        parts = [part.replace(b"\\", b"\\\\").replace(b"|", b"\\|") for part in parts]
    return checked_id(b"|".join(parts))


def position_of(message: Message) -> bytes:
    """The id of a row inserted without one."""
    return f"{message.topic()}:{message.partition()}:{message.offset()}".encode()


def _text(value: object) -> bytes:
    match value:
        case str():
            return value.encode(errors="surrogatepass")
        case bytes():
            return value
        case bool():
            return b"true" if value else b"false"
        case int() if value.bit_length() <= MAX_ID_BYTES:
            return b"%d" % value
        case float():
            return b"%d" % value if value.is_integer() else repr(value).encode()
        case Decimal() if abs(value.adjusted()) <= MAX_ID_BYTES:
            return format(value, "f").encode()
        case UUID():
            return str(value).encode()
        case date() | time():
            return value.isoformat().encode()
        case None:
            raise RowError("missing_id", "the id is null or missing")
    raise RowError("bad_id", f"the id holds {quoted(value)}; it must be text or a number")
