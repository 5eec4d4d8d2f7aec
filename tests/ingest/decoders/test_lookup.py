"""Every reader, and the scorer of events, finds the same field for a name."""

import json
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.special import logit

from sketchfit import Feature
from sketchfit.features.columns import as_array, coded
from sketchfit.features.faults import Faults
from sketchfit.utils import compiled
from sketchfit_kafka.client.events import EventScorer
from sketchfit_kafka.ingest.decoders.avro import AvroCodec
from sketchfit_kafka.ingest.decoders.base import Wanted
from sketchfit_kafka.ingest.decoders.binary import binary_tables
from sketchfit_kafka.ingest.decoders.documents import DocumentTable
from sketchfit_kafka.ingest.decoders.json import JsonDecoder
from sketchfit_kafka.ingest.decoders.lookup import FieldLookup, RecordPicker
from sketchfit_kafka.ingest.decoders.protobuf import ProtobufCodec
from tests.ingest.accounts import avro_record, decimal_schema, struct
from tests.ingest.local_registry import avro_bytes, proto_bytes, proto_class
from tests.ingest.reading import encoded
from tests.serving.shaped import shaped_model

COPIES = 40  # enough messages for the scanners to take the batch


@pytest.mark.parametrize(
    ("record", "names", "expected"),
    [
        ({"AGE": 2, "age": 1}, ["age"], 1),
        ({"AGE": 2, "age": None}, ["age"], None),
        ({"Age": 2, "AGE": 1}, ["age"], 1),
        ({"AGE": 2}, ["age", "AGE"], None),
        ({"card": {"age": 2}, "CARD.AGE": 1}, ["card.age"], 1),
        ({"Card": {"AGE": 1}}, ["card.age"], 1),
        ({"card": {}, "CARD": {"age": 2}}, ["card.age"], None),
        ({"card": [2, 1]}, ["card.1"], 1),
        ({"card": '{"age": 1}'}, ["card.age"], 1),
        ({"card": {"string": '{"age": 1}'}}, ["card.age"], 1),
        ({"card": {"shop.Card": {"age": 1}}}, ["card.age"], 1),
        ({"card": {"Owner": {"age": 2}}}, ["card.age", "owner"], None),
    ],
)
def test_which_field_a_name_means(record, names, expected):
    assert FieldLookup(names).value_at(record, names[0]) == expected
    assert RecordPicker(names).pick(record)[names[0]] == expected


def numbers_in(tables, names):
    """What the copies of one message all have under each name. Anything but a number is None."""
    [(rows, table)] = tables
    assert len(rows) == COPIES
    columns = {name: as_array(coded(table.column((name,)))).tolist() for name in names}
    assert all(column == column[:1] * COPIES for column in columns.values())
    return {name: number(column[0]) for name, column in columns.items()}


def number(value):
    return value if isinstance(value, int | float) else None


def wanted(names):
    return Wanted(tuple((name,) for name in names))


def by_parser(record, names):
    return numbers_in([(range(COPIES), DocumentTable([record] * COPIES, wanted(names)))], names)


def by_json_scanner(record, names):
    with patch.object(compiled, "worthwhile", lambda _: True):
        bodies = [encoded(record)] * COPIES
        return numbers_in(JsonDecoder(wanted(names)).decode(bodies, Faults(COPIES)), names)


def by_binary_scanner(codec, body, names):
    return numbers_in(binary_tables(codec, wanted(names), [body] * COPIES, Faults(COPIES)), names)


def by_avro_scanner(record, names):
    def schema_of(value, name):
        if isinstance(value, dict):
            fields = enumerate(value.items())
            types = [{"name": k, "type": schema_of(v, f"{name}_{n}")} for n, (k, v) in fields]
            return avro_record(name) | {"fields": types}
        if isinstance(value, list):
            return {"type": "array", "items": "long"}
        return {int: "long", str: "string"}.get(type(value), "null")

    schema = schema_of(record, "Row")
    return by_binary_scanner(AvroCodec(encoded(schema), {}), avro_bytes(schema, record), names)


def assert_scored_as(record, expected):
    """Each feature in turn gets a model whose log-odds are its value over 1,000."""
    features = tuple(Feature(name, fill=0) for name in expected)
    picked = RecordPicker(list(expected)).pick(record)
    assert {name: number(value) for name, value in picked.items()} == expected
    if any(value is not None and number(value) is None for value in picked.values()):
        return  # an object or a text is refused as a feature's value
    model = replace(shaped_model(), intercept=0, features=features, curves=(), crosses=())
    for name, value in expected.items():
        weights = dict.fromkeys(expected, 0.0) | {name: 0.001}
        probability = EventScorer(replace(model, coefficients=weights)).probability(record)
        assert 1000 * logit(probability) == pytest.approx(value or 0, abs=1e-6)


def records_of(keys, values):
    return st.dictionaries(st.sampled_from(keys.split()), values, min_size=1, max_size=4)


NUMBERS = st.integers(1, 999)
LEAVES = NUMBERS | st.none()
INNER = records_of("age Age AGE 0 card", LEAVES)
NESTED = st.one_of(
    INNER,
    INNER.map(json.dumps),
    INNER.map(lambda inner: {"string": json.dumps(inner)}),
    records_of("Card shop.Card Age map age", INNER),
    st.lists(NUMBERS, max_size=2),
)
RECORDS = st.builds(
    dict.__or__,
    records_of("age Age AGE card.age Card.Age card.0", LEAVES),
    records_of("card Card CARD", NESTED | LEAVES),
)
NAMES = st.lists(
    st.sampled_from(
        ["age", "Age", "card.age", "Card.age", "card.AGE", "card.0", "card.1", "card.age.age"]
    ),
    min_size=1,
    max_size=3,
    unique=True,
)


@settings(max_examples=400)
@given(RECORDS, NAMES)
def test_every_reader_and_the_scorer_find_the_same_field(record, names):
    expected = by_parser(record, names)
    assert by_json_scanner(record, names) == expected
    assert by_avro_scanner(record, names) == expected
    assert_scored_as(record, expected)


PROTO = """
syntax = "proto2";
message Row {
  optional int32 age = 1; optional int32 Age = 2; optional int32 AGE = 3;
  optional Row card = 4; optional Row Card = 5;
}
"""
AGES = records_of("age Age AGE", NUMBERS)
PROTO_ROWS = st.recursive(
    AGES, lambda rows: st.builds(dict.__or__, AGES | st.just({}), records_of("card Card", rows))
)


@pytest.fixture(scope="module")
def protobuf():
    return ProtobufCodec(PROTO, {}), proto_class(PROTO, "Row")


@settings(max_examples=100)
@given(record=PROTO_ROWS, names=NAMES)
def test_protobuf_with_optional_fields_finds_it_too(protobuf, record, names):
    codec, kind = protobuf
    body = b"\0" + proto_bytes(kind, record)
    assert by_binary_scanner(codec, body, names) == by_parser(record, names)


@pytest.mark.parametrize("key", ["card.age", "Card.Age"])
def test_a_fields_connect_type_is_found_as_the_field_is(key):
    with patch.object(compiled, "worthwhile", lambda _: True):
        bodies, schema = [encoded({key: "Dw=="})] * COPIES, struct({key: decimal_schema(1)})
        [(_, table)] = JsonDecoder(wanted(["card.age"])).decode(bodies, Faults(COPIES), schema)
    assert set(as_array(table.column(("card.age",)))) == {1.5}
