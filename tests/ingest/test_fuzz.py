"""Whatever arrives, a reader gives sound changes or a short, printable rejection."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchfit.errors import RowError
from sketchfit_kafka.ingest.failures import CAUSES, HaltError
from sketchfit_kafka.ingest.limits import MAX_DEPTH, check_json_depth
from tests.ingest import accounts as table
from tests.ingest.accounts import FEATURES, accounts, in_base64, ours, plain
from tests.ingest.local_registry import LocalRegistry, avro_bytes, framed, proto_bytes, proto_class
from tests.ingest.reading import config, encoded, message, reader

ROW = accounts(1)[0] | {"age": 33, "geo": {"city": "Oslo"}}
AT = {"at": "2026-01-01T00:00:00Z"}
WIDTH = len(config(FEATURES).settings.columns)
FIELDS = {"label": "churned", "time": "at", "window": True}
ENVELOPE = table.struct({"before": table.CONNECT_ROW, "after": table.CONNECT_ROW})
KEY = {"schema": table.CONNECT_KEY, "payload": {"id": 1, "site": "x"}}
IMAGE = in_base64(ROW) | AT
CASES = {
    "json": (
        reader(FEATURES, updates="cells", window=True),
        {"op": "update", "time": 5, "before": ours(ROW), **ours(ROW)},
    ),
    "flat": (reader(FEATURES, format="flat", id="id", positive=1, **FIELDS), plain(ROW) | AT),
    "connect": (
        reader(FEATURES, format="flat", **FIELDS),
        {"schema": table.CONNECT_ROW, "payload": IMAGE},
    ),
    "debezium update": (
        reader(FEATURES, format="debezium", **FIELDS),
        {"schema": ENVELOPE, "payload": {"op": "u", "before": IMAGE, "after": IMAGE}},
    ),
    "debezium delete": (
        reader(FEATURES, format="debezium", id="id", **FIELDS),
        {"op": "d", "before": plain(ROW) | AT, "source": {"connector": "postgresql"}},
    ),
}

words = st.sampled_from(
    ["scale", "value", "schema", "payload", "fields", "field", "items", "type", "default", "name"]
)
awkward = st.sampled_from(
    ["", "nan", "1e999", "AA==", "{", "[1]", "\x1b[2J\n", "t", "add", "0001-01-01T00:00+23:59"]
)
huge = st.sampled_from([10**18 + 1, -(2**63), 2**64, 10**400, 1e308, 5e-324, "9" * 5000])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | awkward | huge
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(words | st.text(), inner), max_leaves=6
)
thorough = settings(max_examples=150)


@st.composite
def altered(draw, document):
    """The document with one part, at any depth, replaced or removed."""
    if not isinstance(document, dict | list) or not document or draw(st.integers(0, 9)) == 9:
        return draw(values)
    copy = document.copy()
    place = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    if draw(st.integers(0, 9)) == 9:
        del copy[place]
    else:
        copy[place] = draw(altered(copy[place]))
    return copy


@st.composite
def damaged(draw, data):
    """The bytes cut short, or with some overwritten, added or removed."""
    start = draw(st.integers(0, len(data)))
    end = draw(st.sampled_from([start, start + 1, start + 4, len(data)]))
    return data[:start] + draw(st.binary(max_size=8) | st.just(b"\xff" * 9 + b"\x01")) + data[end:]


def assert_sound(read, each):
    try:
        changes = read(each)
    except HaltError as halt:
        assert halt.cause == "truncated"
    except RowError as error:
        assert error.cause in CAUSES
        assert str(error).isprintable()
        assert len(str(error)) < 600
    else:
        for change in changes:
            assert change.label in (0, 1)
            assert len(set(change.columns)) == len(change.columns) == len(change.values)
            assert all(0 <= column < WIDTH for column in change.columns)
            assert all(type(value) is float and abs(value) <= 1e18 for value in change.values)
            assert change.time is None or abs(change.time) < 1e12


@pytest.mark.parametrize("case", CASES)
@thorough
@given(data=st.data())
def test_json(case, data):
    read, document = CASES[case]
    assert read(message(document, KEY))
    assert_sound(read, message(data.draw(altered(document)), KEY))
    assert_sound(read, message(data.draw(damaged(encoded(document))), KEY))
    assert_sound(read, message(document, data.draw(altered(KEY) | st.binary())))


@pytest.fixture(scope="module")
def binary():
    """A registry, a reader that uses it, and a good message of each kind."""
    with LocalRegistry() as registry:
        protobuf = b"\x02\x02" + proto_bytes(proto_class(table.PROTO, "Account"), plain(ROW))
        tree = table.AVRO_ROW | {
            "fields": [*table.AVRO_ROW["fields"], {"name": "parent", "type": ["null", "Account"]}]
        }
        good = {
            "avro": framed(registry.add(table.AVRO_ROW), avro_bytes(table.AVRO_ROW, ROW)),
            "recursive avro": framed(registry.add(tree), avro_bytes(tree, ROW | {"parent": ROW})),
            "protobuf": framed(registry.add(table.PROTO, "PROTOBUF"), protobuf),
            "json schema": framed(registry.add(table.JSON_SCHEMA, "JSON"), encoded(plain(ROW))),
        }
        read = reader(FEATURES, format="flat", label="churned", registry={"url": registry.url})
        yield registry, read, good


@pytest.mark.parametrize("kind", ["avro", "recursive avro", "protobuf", "json schema"])
@thorough
@given(data=st.data())
def test_the_registrys_wire_format(binary, kind, data):
    _, read, good = binary
    value = good[kind]
    assert read(message(value))
    assert_sound(read, message(data.draw(damaged(value))))
    assert_sound(read, message(value, data.draw(damaged(value))))
    header = ("__value_schema_id", data.draw(st.none() | damaged(value[:5])))
    assert_sound(read, message(value[5:], headers=[header]))


@thorough
@given(schema=altered(table.AVRO_ROW))
def test_avro_schemas(binary, schema):
    registry, read, good = binary
    assert_sound(read, message(framed(registry.add(json.dumps(schema)), good["avro"][5:])))


@given(text=st.text('[]{}"\\a'), depth=st.integers(MAX_DEPTH - 1, MAX_DEPTH + 2))
def test_brackets_in_strings_do_not_count_as_nesting(text, depth):
    document = text
    for level in range(depth):
        document = [text, document] if level % 2 else {text: document}
    try:
        check_json_depth(encoded(document))
    except RowError:
        assert depth > MAX_DEPTH
    else:
        assert depth <= MAX_DEPTH
