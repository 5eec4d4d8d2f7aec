"""A scan gives what the encoding's own library gives, or declines the message."""

import random
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pytest

from sketchfit.errors import RowError
from sketchfit.features.columns import as_array
from sketchfit_kafka.ingest.decoders.avro import AvroCodec
from sketchfit_kafka.ingest.decoders.base import Bodies
from sketchfit_kafka.ingest.decoders.binary_scan.cursors import Buffer
from sketchfit_kafka.ingest.decoders.binary_scan.parts import built
from sketchfit_kafka.ingest.decoders.protobuf import ProtobufCodec
from tests.ingest.accounts import avro_record
from tests.ingest.local_registry import avro_bytes, proto_bytes, proto_class
from tests.ingest.reading import encoded

TEXTS = ["", "a", "a\0", "UA", "seven77", "eight888", "São Paulo", "東京", "x" * 200]


def whole(draw, bits, signed=True):
    """Of every length as a varint, and often at an end of its range."""
    size = draw.randrange(bits + (not signed))
    value = draw.choice([draw.getrandbits(size), 2**size - 1])
    return ~value if signed and draw.random() < 0.5 else value


def single(draw):
    value = np.uint32(draw.getrandbits(32)).view(np.float32)
    return draw.choice([0.1, 3.0, -0.0, float(value) if abs(value) < 1e38 else 0.0])


def some(draw, make):
    return [make() for _ in range(draw.choice([0, 1, 2, 5]))]


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


AVRO = avro_record(
    "Row",
    flag="boolean",
    small="int",
    large=["null", "long"],
    single="float",
    double=["double", "null"],
    text="string",
    binary="bytes",
    pair={"type": "fixed", "name": "Pair", "size": 2},
    plan={"type": "enum", "name": "Plan", "symbols": ["free", "pro"]},
    mixed=["null", "string", "long", "boolean", avro_record("Point", x="int")],
    points={"type": "array", "items": ["null", "Point"]},
    table={"type": "map", "values": {"type": "array", "items": "string"}},
    price=logical("bytes", "decimal", precision=20, scale=2),
    day=logical("int", "date"),
    moment=logical("long", "timestamp-micros"),
    created=logical("long", "timestamp-millis"),
    guid=logical("string", "uuid"),
    parent=["null", "Row"],
)


def avro_row(draw):
    return {
        "flag": draw.random() < 0.5,
        "small": whole(draw, 32),
        "large": draw.choice([None, whole(draw, 64)]),
        "single": single(draw),
        "double": draw.choice([None, draw.gauss(0, 1e6), float("inf")]),
        "text": draw.choice(TEXTS),
        "binary": draw.randbytes(draw.randrange(8)),
        "pair": draw.randbytes(2),
        "plan": draw.choice(["free", "pro"]),
        "mixed": draw.choice([None, "7", 7, True, {"x": 7}]),
        "points": some(draw, lambda: draw.choice([None, {"x": whole(draw, 32)}])),
        "table": dict(some(draw, lambda: (draw.choice(TEXTS), some(draw, lambda: "é")))),
        "price": Decimal(whole(draw, 40)) / 100,
        "day": draw.choice([date(2026, 1, 31), 2**31 - 1]),
        "moment": draw.choice([datetime(2026, 1, 31, tzinfo=UTC), whole(draw, 64)]),
        "created": draw.choice([0, -62_135_596_800_000, whole(draw, 44)]),
        "guid": uuid.UUID(int=draw.getrandbits(128)),
        "parent": avro_row(draw) if draw.random() < 0.1 else None,
    }


WHOLES = {"int": True, "uint": False, "sint": True, "fixed": False, "sfixed": True}
SIZED = [(f"{name}{bits}", bits, signed) for name, signed in WHOLES.items() for bits in (32, 64)]
PROTO = f"""
syntax = "proto3";
import "confluent/type/decimal.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message Row {{
  enum Plan {{ free = 0; pro = 1; old = -1; }}
  message Point {{ int32 x = 1; }}
  bool flag = 1; float single = 2; optional double real = 3; string text = 4; bytes binary = 5;
  Plan plan = 6; Point point = 7; repeated Point points = 8; repeated sint32 packed = 9;
  repeated double loose = 10 [packed = false]; map<string, Point> by_name = 11;
  map<int32, string> by_number = 12; oneof either {{ string left = 13; int64 right = 2047; }}
  google.protobuf.FloatValue wrapped = 14; google.protobuf.Timestamp moment = 15;
  confluent.type.Decimal price = 16; google.protobuf.Struct free_form = 17; Row parent = 18;
  {"".join(f"{kind} a_{kind} = {20 + index};" for index, (kind, *_) in enumerate(SIZED))}
}}
"""


def proto_row(draw):
    row = {
        "flag": draw.random() < 0.5,
        "single": single(draw),
        "real": draw.choice([0.0, draw.gauss(0, 1e6)]),
        "text": draw.choice(TEXTS),
        "binary": "/w==",
        "plan": draw.choice(["free", "pro", "old"]),
        "point": {"x": draw.randrange(2)},
        "points": some(draw, lambda: {"x": draw.randrange(2)}),
        "packed": some(draw, lambda: whole(draw, 32)),
        "loose": some(draw, draw.random),
        "by_name": dict(some(draw, lambda: (draw.choice(TEXTS), {"x": draw.randrange(2)}))),
        "by_number": dict(some(draw, lambda: (str(draw.randrange(3)), draw.choice(TEXTS)))),
        **draw.choice([{"left": ""}, {"right": 0}]),
        "wrapped": draw.choice([0, 0.1]),
        "moment": draw.choice(["1970-01-01T00:00:00Z", "2026-01-31T12:00:00.123456789Z"]),
        "price": {"value": "+y4=", "scale": draw.randrange(3)},
        "free_form": {"a": [1, None, "b"], "c": {"d": True}},
        "parent": proto_row(draw) if draw.random() < 0.1 else None,
        **{f"a_{kind}": whole(draw, bits, signed) for kind, bits, signed in SIZED},
    }
    return {name: value for name, value in row.items() if draw.random() < 0.8}


OLD_PROTO = """
syntax = "proto2";
message Other { optional int32 x = 1; }
message Row {
  enum Plan { free = 1; pro = 2; }
  required int32 id = 1; optional string text = 2 [default = "unused"]; optional Plan plan = 3;
  repeated Plan plans = 4 [packed = true]; map<string, int32> counts = 5;
}
"""


def old_proto_row(draw):
    row = {"text": draw.choice(TEXTS), "plan": "pro", "plans": ["free"], "counts": {"": 0, "a": 1}}
    return {"id": whole(draw, 32)} | {k: v for k, v in row.items() if draw.random() < 0.5}


def avro_case(draw):
    return AvroCodec(encoded(AVRO), {}), [avro_bytes(AVRO, avro_row(draw)) for _ in range(600)]


def proto_case(draw):
    kind = proto_class(PROTO, "Row")
    bodies = [b"\0" + proto_bytes(kind, proto_row(draw)) for _ in range(600)]
    # Fields in any order, and a second type of message.
    bodies += [b"\0\x22\x01a\x08\x01", b"\x04\x00\x00\x08\x05"]
    return ProtobufCodec(PROTO, {}), bodies


def old_proto_case(draw):
    kind = proto_class(OLD_PROTO, "Row")
    bodies = [b"\x02\x02" + proto_bytes(kind, old_proto_row(draw)) for _ in range(600)]
    return ProtobufCodec(OLD_PROTO, {}), bodies


@pytest.fixture(scope="module", params=[avro_case, proto_case, old_proto_case])
def case(request):
    return request.param(random.Random(0))


def scanned(codec, bodies):
    """The value of each message that was not declined, by its place."""
    buffer = Buffer(Bodies(bodies))
    parts = [built(part, buffer) for part in codec.scan(buffer.cursors())]
    return {
        row: value
        for rows, column in parts
        for row, value in zip(rows.tolist(), as_array(column).tolist(), strict=True)
    }


def exactly(value):
    """Tells True from 1 and 1.0, and finds NaN equal to itself."""
    if isinstance(value, dict):
        return {name: exactly(each) for name, each in value.items()}
    return list(map(exactly, value)) if isinstance(value, list) else repr(value)


def test_sound_messages_are_all_scanned_to_the_same_values(case):
    codec, bodies = case
    found = scanned(codec, bodies)
    assert len(found) == len(bodies)
    for row, body in enumerate(bodies):
        assert exactly(found[row]) == exactly(codec.document(body))


def damaged(draw, body):
    at = draw.randrange(len(body) + 1)
    noise = draw.choice([b"", b"\0", b"\x80", b"\xff" * 9 + b"\x01", b"\x80" * 11])
    noise = draw.choice([noise, draw.randbytes(1), body[draw.randrange(len(body)) :][:4]])
    return body[:at] + noise + body[at + draw.choice([0, 1, len(noise), len(body)]) :]


@pytest.mark.parametrize("seed", range(3))
def test_damaged_messages_are_declined_or_read_as_the_library_reads_them(case, seed):
    codec, sound = case
    draw = random.Random(seed)
    bodies = [damaged(draw, body) for body in sound * 3] + sound
    found, refused = scanned(codec, bodies), 0
    for row, body in enumerate(bodies):
        try:
            expected = exactly(codec.document(body))
        except RowError:
            refused += 1
            assert row not in found, body
        else:
            assert row not in found or exactly(found[row]) == expected, body
    assert refused > len(sound)
    assert found.keys() >= set(range(3 * len(sound), len(bodies))), "damage spread to neighbours"


def test_one_long_list_is_left_to_the_library():
    schema = avro_record("Row", items={"type": "array", "items": "int"})
    bodies = [avro_bytes(schema, {"items": [1] * size}) for size in [50_000, *[20] * 100]]
    assert sorted(scanned(AvroCodec(encoded(schema), {}), bodies)) == list(range(1, 101))
