"""Folding a table's topic afresh, in the solver, up to the offsets that the ledger has reached."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from sketchfit.core.last_states import LastStates
from sketchfit.core.window import Panes
from sketchfit_kafka.ingest.decoder import Batch, Decoder
from sketchfit_kafka.ingest.failures import Unavailable
from sketchfit_kafka.kafka.cluster import Cluster, Partition
from sketchfit_kafka.kafka.offsets import Offsets
from sketchfit_kafka.kafka.tail import StallTimeout
from sketchfit_kafka.service.context import RETRY_SECONDS
from sketchfit_kafka.service.worker.input_reader import InputReader

_REMEMBERED_IDS = 1 << 21


class Rescanned(NamedTuple):
    panes: Panes
    begun: float  # when the reading that made the panes began
    was_compacted: bool  # during the rescan, so it may have read a row but not its tombstone


def rescan(
    cluster: Cluster, last: Panes, starts: Offsets, ends: Offsets, on_wait: Callable[[], object]
) -> Rescanned:
    """Read twice: first to learn each id's final state, then to fold only what may be final."""
    decoder, states, messages = Decoder(cluster.config), LastStates(_REMEMBERED_IDS), 0

    def batches() -> Iterator[Batch]:
        for partition, end in sorted(ends.items()):
            yield from _read(cluster, decoder, partition, starts[partition], end, on_wait)

    for batch in batches():
        messages += batch.messages
        for updates, _ in batch.parts:
            states.note(updates)

    panes, begun = Panes(last.settings, last.window), time.time()
    panes.advance(last.newest_time)
    for batch in batches():
        messages -= batch.messages
        for updates, times in batch.parts:
            rows = np.flatnonzero(states.may_be_final(updates))
            panes.fold(updates.take(rows), None if times is None else times[rows])
    return Rescanned(panes, begun, was_compacted=messages != 0)


def _read(
    cluster: Cluster,
    decoder: Decoder,
    partition: Partition,
    position: int,
    end: int,
    on_wait: Callable[[], object],
) -> Iterator[Batch]:
    timeout = StallTimeout(str(partition))
    with closing(InputReader(cluster.clients, {partition: position})) as input_reader:
        while position < end:
            on_wait()
            fetched = input_reader.read()
            timeout.check(position := fetched.positions[partition])
            messages = fetched.messages
            if position > end:
                messages = [each for each in messages if (each.offset() or 0) < end]
            while messages:
                try:
                    yield decoder.decode(messages)
                    break
                except Unavailable:
                    on_wait()
                    time.sleep(RETRY_SECONDS)
