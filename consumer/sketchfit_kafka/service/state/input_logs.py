"""What the service tracks about its input topics, which depends on the update kind.

It is about partitions and offsets, so it cannot live with the kinds in `sketchfit.core`.
"""

import time
from collections.abc import Sequence

from confluent_kafka import Message
from msgspec.structs import replace

from sketchfit.core.settings import Settings, UpdateKind
from sketchfit_kafka.ingest.decoder import Batch
from sketchfit_kafka.service.state.key_partitions import KeyPartitions, tracked_rows, with_sightings
from sketchfit_kafka.service.state.stored import Delta, RefillState


class EventLog:
    """Every message counts, in any order. So there is nothing to track beyond the offsets."""

    def note(self, batch: Batch, messages: Sequence[Message]) -> None:
        """Look at messages that a worker has folded."""

    def annotated(self, delta: Delta, empty_offsets: int) -> Delta:
        """The delta, with what the solver must know of the messages noted."""
        return delta

    def first_refill_state(self) -> RefillState | None:
        """What a new ledger starts with. None if its sample is never refilled."""
        return None


class Changelog(EventLog):
    """The last message for an id wins. Kafka orders only within a partition, and may compact."""

    def __init__(self) -> None:
        self._key_partitions: KeyPartitions = {}

    def note(self, batch: Batch, messages: Sequence[Message]) -> None:
        for (updates, _), places in zip(batch.parts, batch.places, strict=True):
            rows = tracked_rows(self._key_partitions, updates.keys)
            partitions = (messages[place].partition() or 0 for place in places[rows])
            sightings = zip(updates.keys[rows].tolist(), partitions, strict=True)
            self._key_partitions = with_sightings(self._key_partitions, sightings)

    def annotated(self, delta: Delta, empty_offsets: int) -> Delta:
        return replace(delta, has_gaps=empty_offsets > 0, key_partitions=self._key_partitions)

    def first_refill_state(self) -> RefillState:
        return RefillState(caught_up_at=time.time())


_LOGS: dict[UpdateKind, type[EventLog]] = {
    "rows": EventLog,
    "cells": EventLog,
    "upserts": Changelog,
}


def input_log(settings: Settings) -> EventLog:
    return _LOGS[settings.updates]()
