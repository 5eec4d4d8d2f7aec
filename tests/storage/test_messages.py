"""Control records and model messages, which are JSON with no checksum of ours."""

import json
from contextlib import suppress
from functools import reduce

import msgspec
import numpy as np
import pytest
from confluent_kafka import TopicPartition

from sketchfit import SketchfitError
from sketchfit.core.window import Panes
from sketchfit.solver import solve
from sketchfit.storage.envelope import CorruptError, NewerFormatError
from sketchfit_kafka.client.models import ModelMessage, encode_model
from sketchfit_kafka.kafka.offsets import flat
from sketchfit_kafka.service.control import records
from tests.storage.records import FACTS, MANIFEST, OFFSETS, panes_of, spoiled

JUNK = [b"", b"null", b"\xff\xfe", b"[" * 100_000, b'{"a":' * 100_000, b"9" * 100_000]


def damaged(data: bytes):
    return [*(data[:end] for end in range(len(data))), *JUNK]


def use(view):
    """What a copy does with the facts."""
    status, manifest = view.status, view.manifest
    view.causes()
    for offsets in (status.offsets, manifest.floor):
        for partition, offset in flat(offsets).items():
            assert TopicPartition(*partition, offset).offset >= 0
    panes = Panes(manifest.settings, manifest.window)
    panes.advance(status.newest_time)
    if status.thresholds is not None:
        panes.pane(0).sample.raise_to(np.array(status.thresholds))


@pytest.mark.parametrize("place", range(len(FACTS)), ids=[type(f).__name__ for f in FACTS])
def test_a_spoiled_control_record_is_refused_or_harmless(place):
    data = msgspec.json.encode(FACTS[place])
    for each in damaged(data):
        with pytest.raises(CorruptError):
            records.decode(each)
    used = 0
    for forged in spoiled(json.loads(data)):
        with suppress(CorruptError, NewerFormatError):
            log = [*FACTS[:place], records.decode(json.dumps(forged).encode()), *FACTS[place + 1 :]]
            use(reduce(records.View.after, log, records.View()))
            used += 1
    assert used


def test_a_control_record_of_a_later_format_asks_for_an_upgrade():
    with pytest.raises(NewerFormatError, match="upgrade"):
        records.decode(b'{"fact": "something new", "format": 99}')


def test_a_spoiled_model_message_is_refused_or_read_as_written():
    model = solve(panes_of(MANIFEST.settings, None).snapshot())
    data = encode_model(ModelMessage.of(model, "churn", 3, OFFSETS))
    for each in damaged(data):
        with pytest.raises(SketchfitError, match="not a model message"):
            ModelMessage.from_json(each)
    accepted = 0
    for forged in spoiled(json.loads(data)):
        with suppress(SketchfitError):
            message = ModelMessage.from_json(json.dumps(forged).encode())
            assert np.isfinite([message.intercept, *message.coefficients.values()]).all()
            assert list(message.coefficients) == list(forged["coefficients"])
            accepted += 1
    assert accepted
