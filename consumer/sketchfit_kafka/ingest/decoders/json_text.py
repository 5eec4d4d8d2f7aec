"""Parse JSON within the limits, and say plainly why some text is not JSON."""

import re
from codecs import BOM_UTF8
from typing import Any

import msgspec

from sketchfit.errors import RowError, quoted
from sketchfit_kafka.ingest.decoders.frame_advice import frame_advice
from sketchfit_kafka.ingest.limits import check_json_depth

_ANY_JSON = msgspec.json.Decoder()
# Strings are matched too, even unclosed ones, so that a NaN inside one is left alone.
_STRING_OR_NOT_FINITE = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|(?:NaN|-?Infinity)(?=\s*+[,\]}])')
_BINARY = re.compile(rb"[\x00-\x08]")
_AS_JSON = {b"NaN": b"null", b"Infinity": b'"Infinity"', b"-Infinity": b'"-Infinity"'}


def parse_json(data: bytes, what: str = "the message") -> Any:
    """`what` names the text in errors.

    Python writes NaN and Infinity, which JSON lacks. NaN is read as null, and Infinity as text.
    """
    check_json_depth(data, what)
    data = data.removeprefix(BOM_UTF8)
    try:
        return parse_checked(data)
    except msgspec.ValidationError:
        raise RowError("out_of_range", f"{what} holds a number too large to read") from None
    except UnicodeDecodeError:
        raise RowError("bad_json", f"{what} is not UTF-8 text") from None
    except msgspec.DecodeError as error:
        raise _not_json(data, what, error) from None


def parse_checked(data: bytes) -> Any:
    """Parse text whose size and depth have been checked already."""
    try:
        return _ANY_JSON.decode(data)
    except msgspec.DecodeError:
        if b"NaN" not in data and b"Infinity" not in data:
            raise
    mended = _STRING_OR_NOT_FINITE.sub(lambda found: _AS_JSON.get(found[0], found[0]), data)
    return _ANY_JSON.decode(mended)


def _not_json(data: bytes, what: str, error: msgspec.DecodeError) -> RowError:
    if advice := frame_advice(data):
        return RowError("bad_json", f"{what} is not JSON", advice)
    remedy = (
        "for Avro with no registry, set input.avro_schema" if _BINARY.search(data, 0, 40) else ""
    )
    return RowError("bad_json", f"{what} is not JSON ({error}): {quoted(data, 40)}", remedy)
