"""One small record of each kind that we store, and the ways in which the tests spoil them."""

import copy
import tracemalloc
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np

from sketchfit.core.hashing import hash_ids
from sketchfit.core.settings import Settings
from sketchfit.core.updates import Updates
from sketchfit.core.window import Panes, Window
from sketchfit_kafka.service.control.causes import Cause
from sketchfit_kafka.service.control.records import (
    CheckpointInfo,
    Fills,
    Halt,
    InputTopic,
    Manifest,
    Published,
    Status,
)
from sketchfit_kafka.service.state.stored import Checkpoint, Delta, Range

GENERATION = "1-0123456789ab"
CREATED = datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC)
OFFSETS = {"input": {0: 60, 1: 0}}
MANIFEST = Manifest(
    generation=GENERATION,
    number=1,
    settings=Settings(features=("a", "b"), size=32, seed=5),
    window=Window(60, 2),
    reading={"format": "json", "label": None},
    start_from=None,
    deltas_from=0,
    floor={"input": {0: 40}},
)
FACTS = [
    MANIFEST,
    InputTopic(generation=GENERATION, topic="input", topic_id="an-id", origins={0: 0, 1: 0}),
    Fills(generation=GENERATION, values={"a": 0.5}),
    Halt(
        generation=GENERATION, topic="input", partition=0, offset=60, cause=Cause("truncated", "x")
    ),
    Status(
        generation=GENERATION,
        epoch=2,
        version=9,
        offsets=OFFSETS,
        rows=60,
        paused=Cause("no_model", "y"),
        thresholds=[[0.0, 1.5, 2.0], [0.5, 0.0, 1.0]],
        newest_time=1079.0,
        published=Published(9, OFFSETS, "[]", [0.5, -0.25, 1.0], 0.5),
        saved=CheckpointInfo(4, 1000, CREATED),
    ),
]
DELTA = Delta(GENERATION, 2, [Range("input", "an-id", 0, 0, 0, 60)])
CHECKPOINT = Checkpoint(GENERATION, 2, None, OFFSETS, {"input": "an-id"}, 3, 8, 6, CREATED)

_INTEGERS = (-1, 0, 1, 2**22, 2**31, 2**62, 2**64, 10**400)
HOSTILE = (*_INTEGERS, 0.5, 1e-320, 1e308, True, None, "", "x", "\ud800", [], [[]], {}, {"0": {}})


def panes_of(settings: Settings, window: Window | None, *, is_delta: bool = False) -> Panes:
    """Sixty rows, which is more than the sample holds, a second apart."""
    ids, panes = np.arange(60), Panes(settings, window, is_delta=is_delta)
    matrix = np.column_stack([(ids * 7 % 11 - 5) / 4, ids % 3 * 1000.125])
    labels, counts = (ids % 5 < 2).astype(np.int8), np.ones(60, np.int8)
    panes.fold(Updates(hash_ids(ids.tolist(), settings.seed), labels, counts, matrix), 1020.0 + ids)
    return panes


def spoiled(document: dict | list) -> Iterator[object]:
    """The JSON document with each part of it in turn left out, or replaced by a hostile value."""
    for key in list(document if isinstance(document, dict) else range(len(document))):
        part = document[key]
        for other in (*HOSTILE, *(spoiled(part) if isinstance(part, dict | list) else ())):
            changed = copy.copy(document)
            changed[key] = other
            yield changed
        changed = copy.copy(document)
        del changed[key]
        yield changed
        if isinstance(document, dict):
            yield from (changed | {name: part} for name in ("-1", str(2**64), "x"))


@contextmanager
def within_megabytes(most: int) -> Iterator[None]:
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most << 20
    finally:
        tracemalloc.stop()
