"""Under upserts, what each shape of message does to its row."""

import logging
import random

import pyarrow as pa
import pytest

from sketchfit.core.updates import DELETE, INSERT
from sketchfit.errors import SketchfitError
from sketchfit_kafka.ingest.decoder import Decoder
from sketchfit_kafka.ingest.decoders.arrow import HEADER
from tests.ingest.reading import changes_in, config, message, reader, rejection
from tests.ingest.test_batches import stream

ROW = {"id": 5, "y": 1, "a": 3, "b": 1.5}
OWN = {"label": 1, "features": {"a": 3, "b": 1.5}}
FLAT = {"format": "flat", "label": "y"}
DEBEZIUM = {"format": "debezium", "label": "y"}
UNAVAILABLE = "__debezium_unavailable_value"
KEPT, ERASED = [(b"5", INSERT)], [(b"5", DELETE)]


def outcome(value, key=b"5", *, headers=None, **settings):
    """Each change's id and step, and the cause if the message was rejected."""
    decoder = Decoder(config(updates="upserts", **settings))
    batch = decoder.decode([message(value, key, headers=headers, seconds=100)])
    causes = [each.error.cause for each in batch.rejections]
    return [change[:2] for change in changes_in(batch)], *causes


@pytest.mark.parametrize("settings", [{}, FLAT, FLAT | {"id": "id"}, DEBEZIUM, {"window": True}])
@pytest.mark.parametrize("value", [None, b"", b"null", {"schema": None, "payload": None}])
def test_a_tombstone_deletes(value, settings):
    assert outcome(value, **settings) == (ERASED,)
    assert outcome(value, None, **settings) == ([], "missing_id")


@pytest.mark.parametrize(
    ("value", "settings", "changes"),
    [
        (OWN, {}, KEPT),
        (OWN | {"op": "update"}, {}, KEPT),
        (OWN | {"op": "update", "before": {"label": 0}}, {}, KEPT),
        ({"op": "delete"}, {}, ERASED),
        (ROW | {"__deleted": "false"}, FLAT, KEPT),
        (ROW | {"__deleted": "true"}, FLAT, ERASED),
        ({"__deleted": True}, FLAT | {"id": "id"}, ERASED),
        ({"data": ROW}, FLAT | {"row": "data"}, KEPT),
        ({"data": None}, FLAT | {"row": "data"}, ERASED),
        ({"t": "x", "d": {"r": ROW}}, FLAT | {"row": "d.r", "delete_when": {"t": "y"}}, KEPT),
        ({"t": "y", "d": ROW}, FLAT | {"row": "d", "delete_when": {"t": ["x", "y"]}}, ERASED),
        (ROW | {"t": 1}, FLAT | {"delete_when": {"t": 1, "u": 1}}, KEPT),
        (ROW, FLAT | {"where": {"a": [2, "3"]}}, KEPT),
        (ROW | {"b": "bad"}, FLAT | {"where": {"a": 2}}, ERASED),
        (ROW, FLAT | {"where": {"country": "DE"}}, ERASED),
        (ROW | {"y": None}, FLAT | {"skip_unlabelled": True}, ERASED),
        (ROW | {"notes": UNAVAILABLE}, FLAT, KEPT),
        ({"op": "u", "before": None, "after": ROW}, DEBEZIUM, KEPT),
        ({"op": "u", "before": {"a": UNAVAILABLE}, "after": ROW}, DEBEZIUM, KEPT),
        ({"op": "u", "after": ROW}, DEBEZIUM | {"where": {"a": 2}}, ERASED),
        ({"op": "d", "before": None}, DEBEZIUM, ERASED),
        ({"op": "d", "before": {"id": 5, "a": 0}}, DEBEZIUM | {"id": "a"}, ERASED),
    ],
)
def test_what_stays_and_what_leaves(value, settings, changes):
    assert outcome(value, **settings) == (changes,)


@pytest.mark.parametrize(
    ("value", "settings", "cause"),
    [
        (b"{oops", {}, "bad_json"),
        (OWN | {"op": "add"}, {}, "bad_op"),
        (OWN | {"time": 10**9}, {"window": True}, "future_time"),
        (b"{oops", FLAT | {"id": "id"}, "bad_json"),
        (ROW | {"id": None}, FLAT | {"id": "id"}, "missing_id"),
        (ROW | {"a": None}, FLAT, "missing_value"),
        (ROW | {"a": UNAVAILABLE}, FLAT, "incomplete_row"),
        (ROW | {"c": UNAVAILABLE}, FLAT | {"where": {"c": "x"}}, "incomplete_row"),
        (ROW, FLAT | {"row": "data"}, "bad_message"),
        (ROW, DEBEZIUM, "bad_message"),
        ({"op": "u", "after": ROW | {"b": UNAVAILABLE}}, DEBEZIUM, "incomplete_row"),
    ],
)
def test_a_rejected_message_erases_its_row(value, settings, cause):
    assert outcome(value, **settings) == (ERASED, cause)


@pytest.mark.parametrize(
    "key", [b"5", b'"5"', [5], {"id": 5}, {"schema": {"type": "struct"}, "payload": {"id": 5}}]
)
def test_a_key_in_json_gives_its_value(key):
    assert outcome(ROW, key, **FLAT) == (KEPT,)
    assert outcome(b"{oops", key, **FLAT) == (ERASED, "bad_json")


def test_mongodbs_key_gives_the_documents_id():
    key = {"id": '{"$oid": "5"}'}
    assert outcome({"op": "d"}, key, **DEBEZIUM) == (ERASED,)


def test_an_id_field_comes_before_a_flat_events_key(caplog):
    settings = FLAT | {"id": "id"}
    assert outcome(ROW, b"user", **settings) == (KEPT,)
    assert outcome(ROW | {"a": "x"}, b"user", **settings) == (ERASED, "bad_value")
    for key, warnings in ((b"5", 0), (b"user", 1)):
        decoder = Decoder(config(updates="upserts", **settings))
        with caplog.at_level(logging.WARNING):
            for value in (ROW, None, None):
                decoder.decode([message(value, key)])
        assert caplog.text.count("tombstone") == warnings


def test_a_table_without_a_key_follows_its_id_column():
    moved = {"op": "u", "before": ROW, "after": ROW | {"id": 6}}
    assert outcome(moved, None, id="id", **DEBEZIUM) == ([*ERASED, (b"6", INSERT)],)
    assert outcome(moved, None, **DEBEZIUM) == ([], "missing_id")


def test_a_note_of_progress_is_passed_over():
    assert outcome({"resolved": "17.0"}, None, row="after", **FLAT) == ([],)


def test_with_several_topics_an_id_belongs_to_its_own():
    for value, settings in ((OWN, {}), (ROW, FLAT | {"id": "id"})):
        assert outcome(value, topics=["in", "b"], **settings) == ([(b"in:5", INSERT)],)
        assert outcome(None, topics=["in", "b"], **settings) == ([(b"in:5", DELETE)],)


def batch_of(*rows):
    names = ("id", "op", "label", "features")
    return stream(pa.Table.from_pylist([dict.fromkeys(names) | row for row in rows]))


def test_an_arrow_batch_keeps_its_order_and_if_rejected_erases_its_rows():
    rows = [OWN | {"id": 5}, {"id": 5, "op": "delete"}, OWN | {"id": 5}, OWN | {"id": 6}]
    assert outcome(batch_of(*rows), headers=[HEADER]) == ([*KEPT, *ERASED, *KEPT, (b"6", INSERT)],)
    malformed = batch_of(OWN | {"id": 5}, OWN | {"id": 6, "label": 2})
    assert outcome(malformed, headers=[HEADER]) == ([*ERASED, (b"6", DELETE)], "bad_label")
    assert outcome(batch_of(OWN), headers=[HEADER]) == ([], "missing_id")
    assert outcome(stream({"id": [5], "op": ["delete"]}), headers=[HEADER]) == (ERASED,)


@pytest.mark.parametrize("seed", range(3))
def test_updates_keep_the_order_of_their_messages_whichever_way_each_is_read(seed):
    draw, messages, expected = random.Random(seed), [], []
    for number in range(300):
        key, row = b"%d" % draw.randrange(9), {"label": 1, "features": {"a": number + 1}}
        value, headers, step = draw.choice(
            [
                *[(row, None, INSERT)] * 20,
                (b"\xef\xbb\xbf" + message(row).value(), None, INSERT),
                (batch_of(row | {"id": key}), [HEADER], INSERT),
                *[(each, None, DELETE) for each in (None, b"{", {"op": "delete"}, {"label": 7})],
            ]
        )
        messages.append(message(value, key, headers=headers))
        expected.append((key, step, [number + 1] if step == INSERT else []))
    changes = changes_in(Decoder(config(updates="upserts")).decode(messages))
    assert [(each.id, each.step, each.values) for each in changes] == expected


def test_under_rows_a_row_counts_only_while_it_meets_where():
    read, abroad = reader(where={"c": "DE"}, **DEBEZIUM), ROW | {"c": "FR"}
    assert read(message({"op": "c", "after": abroad})) == ()
    moved = read(message({"op": "u", "before": ROW | {"c": "DE"}, "after": abroad}))
    assert [each.step for each in moved] == [DELETE]


def test_under_rows_a_null_row_names_upserts():
    assert '"upserts"' in rejection(reader(row="data", **FLAT), message({"data": None}))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"where": {"a": 1}}, "input.where is for"),
        (DEBEZIUM | {"row": "after"}, "input.row is for"),
        (FLAT | {"delete_when": {"a": 1}}, 'needs updates = "upserts"'),
    ],
)
def test_settings_that_would_do_nothing_are_refused(settings, words):
    with pytest.raises(SketchfitError, match=words):
        config(**settings)
