"""Sending a worker's counts of missing and unlisted values, to the solver.

It travels as a message of its own, just before the delta, and earlier releases ignore it. It is not
part of the sketch and need not be exact: after a rewind or a failover some rows are counted twice,
which hardly changes a share.
"""

import msgspec
from confluent_kafka import Message

from sketchfit.features.counts import FeatureCounts
from sketchfit_kafka.kafka.transactions import Outgoing, leaves_room

_KEY = b"census"  # shorter than any chunk's key, so the two cannot be confused


class _CountsMessage(msgspec.Struct):
    generation: str
    feature_counts: FeatureCounts = msgspec.field(name="census")


def fitting(feature_counts: FeatureCounts, message_bytes: int) -> FeatureCounts:
    """The counts, or none if they could make a message too large to write."""
    return feature_counts if leaves_room(feature_counts, message_bytes) else FeatureCounts()


def outgoing(
    feature_counts: FeatureCounts, generation: str, topic: str, message_bytes: int
) -> list[Outgoing]:
    if not fitting(feature_counts, message_bytes).rows:
        return []
    return [Outgoing(topic, _KEY, msgspec.json.encode(_CountsMessage(generation, feature_counts)))]


def counts_in(message: Message, generation: str) -> FeatureCounts | None:
    if message.key() != _KEY:
        return None
    try:
        report = msgspec.json.decode(message.value() or b"", type=_CountsMessage)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return report.feature_counts if report.generation == generation else None
