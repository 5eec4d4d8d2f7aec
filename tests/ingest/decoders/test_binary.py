"""A message means the same whether it is scanned with others or read alone."""

import random

import numpy as np
import pytest

from sketchfit.features.columns import Members, as_array, coded
from sketchfit.features.faults import Faults
from sketchfit_kafka.ingest.decoders.avro import AvroCodec
from sketchfit_kafka.ingest.decoders.base import Wanted
from sketchfit_kafka.ingest.decoders.binary import binary_tables
from sketchfit_kafka.ingest.decoders.binary_scan.table import BinaryScanTable
from sketchfit_kafka.ingest.decoders.documents import DocumentTable
from tests.ingest.accounts import avro_record
from tests.ingest.decoders.test_binary_scan import avro_case, proto_case
from tests.ingest.local_registry import avro_bytes
from tests.ingest.reading import encoded

ODD = avro_record(
    "Odd",
    AGE="int",
    twice=["null", "int"],
    TWICE="int",
    json="string",
    lone=avro_record("Lone", Inner=avro_record("Inner", x="int")),
    rate=avro_record("Rate", scale="int", value="bytes"),
    wide=["long", "double"],
    features={"type": "map", "values": ["null", "double", "string"]},
)


def odd_case(draw):
    def row():
        return {
            "AGE": draw.randrange(99),
            "twice": draw.choice([None, 1]),
            "TWICE": 2,
            "json": draw.choice(['{"x": [1, {"y": 2}]}', "{", "", "[3]"]),
            "lone": {"Inner": {"x": draw.randrange(9)}},
            "rate": {"scale": 2, "value": draw.randbytes(2)},
            "wide": draw.choice([2**60 + 1, 0.5]),
            "features": draw.choice([{}, {"geo.city": "Oslo", "a": None}, {"a": 1.5}]),
        }

    return AvroCodec(encoded(ODD), {}), [avro_bytes(ODD, row()) for _ in range(100)]


NAMES = """
    flag small large single double text binary plan mixed mixed.x points points.0.x points.1
    table.UA
    price day moment created guid parent parent.small parent.parent.text
    small.x text.x nowhere no.where
    real point point.x packed.1 by_name.UA.x by_number.1 left right wrapped moment.seconds
    free_form.a.0 free_form.c.d a_int64 a_uint64 a_fixed64 a_sint32
    age Twice json json.x.1.y json.0 lone.x rate rate.scale wide features
"""
NESTED = [("parent", "flag"), ("parent", "mixed.x"), ("features", "geo.city"), ("lone", "x")]
PATHS = [(), *((name,) for name in NAMES.split()), *NESTED]
MAPS = [(), ("parent",), ("point",), ("features",), ("rate",), ("small",), ("nowhere",)]


def values(column):
    """A whole number is the same as an int and as a float, but True is not 1."""
    return [(isinstance(each, bool), each) for each in as_array(coded(column)).tolist()]


def entries(members, count):
    if not isinstance(members, Members):
        columns = {name: as_array(coded(column)).tolist() for name, column in members.items()}
        return [{name: column[row] for name, column in columns.items()} for row in range(count)]
    found = members.numbers.astype(object)
    found[np.isnan(members.numbers)] = as_array(members.others)
    pairs = list(zip(as_array(members.names).tolist(), found.tolist(), strict=True))
    return [dict(pairs[members.starts[row] : members.starts[row + 1]]) for row in range(count)]


@pytest.mark.parametrize("is_strict", [False, True])
@pytest.mark.parametrize("case", [avro_case, proto_case, odd_case])
def test_a_scanned_table_answers_as_the_documents_do(case, is_strict):
    codec, bodies = case(random.Random(1))
    bodies = bodies[:100]
    wanted = Wanted(tuple(PATHS), tuple(MAPS), is_strict)
    faults = Faults(len(bodies) + 1)
    [(rows, scanned)] = binary_tables(codec, wanted, [b"\x7f", *bodies], faults)
    assert isinstance(scanned, BinaryScanTable)
    assert rows.tolist() == list(range(1, 101))
    assert [(row, error.cause) for row, error in faults.errors()] == [(0, "bad_encoding")]

    expected = DocumentTable(list(map(codec.document, bodies)), wanted)
    assert scanned.document(7) == expected.document(7)
    for path in PATHS:
        assert values(scanned.column(path)) == values(expected.column(path)), path
        assert scanned.kinds(path).tolist() == expected.kinds(path).tolist(), path
    for path in [("point",), ("features",), ("rate",), ("small",), ("nowhere",)]:
        assert entries(scanned.members(path), 100) == entries(expected.members(path), 100), path
    for path in MAPS:
        assert values(scanned.unknown_fields(path)) == values(expected.unknown_fields(path)), path


def test_messages_read_alone_keep_only_what_is_wanted():
    points = {"type": "array", "items": avro_record("Point", x="int")}
    schema = avro_record("Row", used=points, unused={"type": "array", "items": "Point"})
    row = {name: [{"x": x} for x in range(1000)] for name in ("used", "unused")}
    codec, wanted = AvroCodec(encoded(schema), {}), Wanted((("used.50.x",),))
    [(_, table)] = binary_tables(codec, wanted, [avro_bytes(schema, row)], Faults(1))
    assert table.column(("used.50.x",)).tolist() == [50]
    assert values(table.column(("unused.0.x",))) == [(False, None)]
    assert table.document(0) == row
