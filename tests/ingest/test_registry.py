"""The registry's wire format, its outages, and schemas that change."""

import json
import sys
import time
import uuid
from datetime import UTC, datetime

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from sketchfit.errors import SketchfitError
from sketchfit_kafka.ingest.failures import HaltError, Unavailable
from tests.ingest.accounts import avro_record
from tests.ingest.local_registry import LocalRegistry, avro_bytes, framed, proto_bytes, proto_class
from tests.ingest.reading import message, reader, rejection
from tests.support.identity import self_signed
from tests.support.processes import HOST, free_port

SCHEMA = avro_record("Row", y="boolean", a="int")
BODY = avro_bytes(SCHEMA, {"y": True, "a": 3})


def flat(url, features=("a",), properties=None, **settings):
    registry = {"url": url, **(properties or {})}
    return reader(features, format="flat", label="y", registry=registry, **settings)


def in_avro(registry, schema, value):
    return framed(registry.add(schema), avro_bytes(schema, value))


def test_each_schema_is_fetched_once(registry):
    read, given = flat(registry.url), message(framed(registry.add(SCHEMA), BODY))
    assert read(given) == read(given)
    assert registry.requests == ["/schemas/ids/1"]


def test_an_avro_schema_may_gain_reorder_and_widen_fields(registry):
    later = avro_record("Renamed", note="string", a=["null", "double"], y="int")
    read = flat(registry.url)
    old = read(message(framed(registry.add(SCHEMA), BODY)))
    assert read(message(in_avro(registry, later, {"note": "", "a": 3.0, "y": 1}))) == old


def test_a_field_that_a_schema_lacks_is_missing_whatever_default_another_gives(registry):
    old = message(framed(registry.add(SCHEMA), BODY))
    later = SCHEMA | {"fields": [*SCHEMA["fields"], {"name": "b", "type": "int", "default": 7}]}
    read = flat(registry.url, ["a", "b"])
    assert read(message(in_avro(registry, later, {"y": True, "a": 3})))[0].values == [3, 7]
    assert rejection(read, old).startswith("missing_value")


def test_avro_references_and_a_union_of_event_types(registry):
    other = avro_record("Other", y="boolean", a="long", more="Row")
    references = {"Other": registry.add(other, references={"Row": registry.add(SCHEMA)})}
    number = registry.add(["Row", "Other"], references=references)
    read = flat(registry.url)
    assert read(message(framed(number, b"\0" + BODY)))[0].values == [3]
    assert read(message(framed(number, b"\x02\x01\x08" + BODY)))[0].values == [4]


def test_avro_logical_types(registry):
    moment = {"type": "long", "logicalType": "timestamp-millis"}
    text_id = {"type": "string", "logicalType": "uuid"}
    schema = avro_record("Row", y="boolean", a="float", id=text_id, at=moment, expires=moment)
    row = {"y": True, "a": 0.1, "id": uuid.UUID(int=5), "at": 1500, "expires": 2**63 - 1}
    read = flat(registry.url, id="id", time="at", window=True)
    [change] = read(message(in_avro(registry, schema, row)))
    assert (change.id, change.values, change.time) == (str(row["id"]).encode(), [0.1], 1.5)


def test_protobuf_imports_nested_types_and_presence(registry):
    money = 'syntax = "proto3"; package shop; message Money { double amount = 1; }'
    text = """
        syntax = "proto3";
        import "shop/money.proto";
        import "google/protobuf/timestamp.proto";
        message First {}
        message Outer {
          message Row {
            bool y = 1; shop.Money price = 2; map<string, int32> counts = 3;
            optional int32 age = 4; int32 visits = 5; google.protobuf.Timestamp at = 6;
          }
        }
    """
    number = registry.add(text, "PROTOBUF", {"shop/money.proto": registry.add(money, "PROTOBUF")})
    kind = proto_class(text, "Outer.Row", {"shop/money.proto": money})
    row = {"price": {"amount": 2.5}, "counts": {"x": 4}, "at": "2026-01-01T00:00:00Z"}
    features = ["price.amount", "counts.x", "age", "visits"]
    read = flat(registry.url, features, fill=9, time="at", window=True)
    [change] = read(message(framed(number, b"\x04\x02\x00" + proto_bytes(kind, row))))
    assert (change.label, change.columns, change.values) == (0, [0, 1, 2], [2.5, 4, 9])
    assert change.time == datetime(2026, 1, 1, tzinfo=UTC).timestamp()


def test_protobuf_decimals_and_structs(registry):
    text = """
        syntax = "proto3";
        import "confluent/type/decimal.proto";
        import "google/protobuf/struct.proto";
        message Row { bool y = 1; confluent.type.Decimal a = 2; google.protobuf.Struct more = 3; }
    """
    row = {"a": {"value": "+y4=", "scale": 2}, "more": {"sizes": [7, None]}}
    value = b"\0" + proto_bytes(proto_class(text, "Row"), row)
    read = flat(registry.url, ["a", "more.sizes.0", "more.sizes.1"], fill=9)
    assert read(message(framed(registry.add(text, "PROTOBUF"), value)))[0].values == [-12.34, 7, 9]


def test_a_schemas_guid_in_a_header(registry):
    client = SchemaRegistryClient.new_client({"url": "mock://"})
    settings = {"schema.id.serializer": header_schema_id_serializer}
    context = SerializationContext("in", "value", [])
    body = AvroSerializer(client, json.dumps(SCHEMA), conf=settings)({"y": True, "a": 3}, context)
    [(header, theirs)] = context.headers
    ours = theirs[:1] + uuid.UUID(int=registry.add(SCHEMA)).bytes + theirs[17:]
    assert flat(registry.url)(message(body, headers=[(header, ours)]))[0].values == [3]


def test_a_binary_key_that_only_looks_framed_keeps_its_bytes(registry):
    key = (5).to_bytes(8)
    given = message(framed(registry.add(SCHEMA), BODY), key, seconds=time.time())
    assert flat(registry.url)(given)[0].id == key


@pytest.mark.parametrize(
    "failure",
    [
        (500, {"error_code": 50001, "message": "Error in the backend datastore"}),
        (502, b"<html>Bad Gateway</html>"),
        (429, b""),
        (403, {"error_code": 40301}),
        (404, b"no such route"),
        (200, b"<html>Please log in</html>"),
        (200, {}),
    ],
)
@pytest.mark.parametrize("part", ["key", "value"])
def test_an_outage_is_a_reason_to_wait(registry, failure, part):
    key = in_avro(registry, avro_record("Key", id="int"), {"id": 5})
    value = framed(registry.add(SCHEMA), BODY)
    given = message(value, b"5") if part == "value" else message({"y": 1, "a": 3}, key)
    read = flat(registry.url)
    registry.failure = failure
    with pytest.raises(Unavailable):
        read(given)
    registry.failure = None
    assert read(given)[0][:5] == (b"5", 1, 1, [0], [3])


def test_the_next_url_serves_when_one_is_down(registry):
    given, down = message(framed(registry.add(SCHEMA), BODY)), f"http://{HOST}:{free_port()}"
    with pytest.raises(Unavailable, match="cannot be read"):
        flat(down)(given)
    assert flat(f"{down},{registry.url}", properties={"timeout": "2"})(given)[0].values == [3]


def test_an_unknown_schema_is_waited_for_only_while_the_message_is_new(registry):
    read = flat(registry.url)
    with pytest.raises(Unavailable, match="may be new"):
        read(message(framed(99, BODY), seconds=time.time()))
    said = rejection(read, message(framed(99, BODY), seconds=time.time() - 60))
    assert said.startswith("unknown_schema: the registry has no schema 99")


def test_an_id_that_the_registry_cannot_look_up_is_no_outage(registry):
    registry.has_guids = False
    by_guid = message(BODY, headers=[("__value_schema_id", b"\x01" * 17)])
    for given in (message(framed(2**32 - 1, BODY)), by_guid):
        assert rejection(flat(registry.url), given).startswith("unknown_schema")
    with pytest.raises(Unavailable, match="check `url`"):
        flat(f"{registry.url}/wrong")(by_guid)


@pytest.mark.parametrize(
    ("schema", "kind", "body", "cause"),
    [
        (SCHEMA, "AVRO", BODY[:-1], "bad_encoding"),
        (SCHEMA, "AVRO", BODY + b"\0", "bad_encoding"),
        ("{", "AVRO", BODY, "unknown_schema"),
        (avro_record("Row", a="Undefined"), "AVRO", BODY, "unknown_schema"),
        ("message {", "PROTOBUF", b"\0", "unknown_schema"),
        ("message Row {}", "PROTOBUF", b"\x02\x08", "bad_encoding"),
        ("message Row {}", "PROTOBUF", b"\0\x0a\x05", "bad_encoding"),
        ("{}", "JSON", b"{", "bad_json"),
        ("<schema/>", "XSD", b"<row/>", "unknown_schema"),
    ],
)
def test_rejections(registry, schema, kind, body, cause):
    given = message(framed(registry.add(schema, kind), body))
    assert rejection(flat(registry.url), given).startswith(cause)


def test_a_missing_extra_is_named(registry, monkeypatch):
    read, given = (
        flat(registry.url),
        message(framed(registry.add("message Row {}", "PROTOBUF"), b"\0")),
    )
    monkeypatch.setitem(sys.modules, "sketchfit_kafka.ingest.decoders.protobuf", None)
    with pytest.raises(HaltError, match=r"pip install '\.\[protobuf\]'"):
        read(given)
    monkeypatch.setitem(sys.modules, "sketchfit_kafka.ingest.decoders.registry", None)
    with pytest.raises(SketchfitError, match="pip install"):
        flat(registry.url)


def test_tls_and_a_password(tmp_path, caplog):
    caplog.set_level("DEBUG")
    tls = self_signed(tmp_path)
    trusting = {"ssl.ca.location": str(tls[0])}
    with LocalRegistry(credentials="me:s3cret/", tls=tls) as registry:
        given = message(framed(registry.add(SCHEMA), BODY))
        in_url = registry.url.replace("//", "//me:s3cret%2F@")
        assert flat(in_url, properties=trusting)(given)[0].values == [3]
        logged_in = trusting | {"basic.auth.user.info": "me:s3cret/"}
        assert flat(registry.url, properties=logged_in)(given)[0].values == [3]
        with pytest.raises(Unavailable, match=r"ssl\.ca\.location") as untrusted:
            flat(in_url)(given)
        with pytest.raises(Unavailable, match="check the credentials") as refused:
            flat(in_url.replace("me:", "you:"), properties=trusting)(given)
    assert "/schemas/ids/1" in caplog.text
    assert "s3cret" not in f"{caplog.text}{untrusted.value}{refused.value}"


@pytest.mark.parametrize(
    ("properties", "advice"),
    [
        ({"url": "me:s3cret@127.0.0.1:1"}, "needs a url such as"),
        ({"basic.auth.user.info": "s3cret"}, "basic.auth.user.info must be"),
        ({"basic.auth.user": "me:s3cret"}, "basic.auth.user"),
        ({"ssl.ca.location": "missing.pem"}, "cannot be read"),
        ({"proxy": "me:s3cret@127.0.0.1:1"}, "`proxy`"),
        ({"timeout": "soon"}, "timeout must be a number"),
    ],
)
def test_wrong_settings_are_named_without_secrets(properties, advice):
    with pytest.raises(SketchfitError, match=advice) as raised:
        flat("http://127.0.0.1:1", properties=properties)
    assert "s3cret" not in str(raised.value)
