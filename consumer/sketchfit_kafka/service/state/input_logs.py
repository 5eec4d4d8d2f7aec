"""What the service tracks about its input topics, which depends on the update kind.

It is about partitions and offsets, so it cannot live with the kinds in `sketchfit.core`.
"""

import time
from collections.abc import Sequence

from confluent_kafka import Message
from msgspec.structs import replace

from sketchfit.core.settings import Settings, UpdateKind
from sketchfit_kafka.ingest.decoder import Batch
from sketchfit_kafka.service.state.homes import Homes, visited, watched
from sketchfit_kafka.service.state.stored import Delta, Upkeep


class EventLog:
    """Every message counts, in any order. So there is nothing to track beyond the offsets."""

    def note(self, batch: Batch, messages: Sequence[Message]) -> None:
        """Look at messages that a worker has folded."""

    def annotated(self, delta: Delta, empty_offsets: int) -> Delta:
        """The delta, with what the solver must know of the messages noted."""
        return delta

    def first_upkeep(self) -> Upkeep | None:
        """What a new ledger starts with. None if its sample is never refilled."""
        return None


class Changelog(EventLog):
    """The last message for an id wins. Kafka orders only within a partition, and may compact."""

    def __init__(self) -> None:
        self._homes: Homes = {}

    def note(self, batch: Batch, messages: Sequence[Message]) -> None:
        for (updates, _), places in zip(batch.parts, batch.places, strict=True):
            rows = watched(self._homes, updates.keys)
            partitions = (messages[place].partition() or 0 for place in places[rows])
            visits = zip(updates.keys[rows].tolist(), partitions, strict=True)
            self._homes = visited(self._homes, visits)

    def annotated(self, delta: Delta, empty_offsets: int) -> Delta:
        return replace(delta, has_gaps=empty_offsets > 0, homes=self._homes)

    def first_upkeep(self) -> Upkeep:
        return Upkeep(caught_up_at=time.time())


_LOGS: dict[UpdateKind, type[EventLog]] = {
    "rows": EventLog,
    "cells": EventLog,
    "upserts": Changelog,
}


def input_log(settings: Settings) -> EventLog:
    return _LOGS[settings.updates]()
