"""Sending a worker's census, its counts of missing and unlisted values, to the solver.

It travels as a message of its own, just before the delta, and earlier releases ignore it. It is not
part of the sketch and need not be exact: after a rewind or a failover some rows are counted twice,
which hardly changes a share.
"""

import msgspec
from confluent_kafka import Message

from sketchfit.features.census import Census
from sketchfit_kafka.kafka.transactions import Outgoing, leaves_room

_KEY = b"census"  # shorter than any chunk's key, so the two cannot be confused


class _CensusMessage(msgspec.Struct):
    generation: str
    census: Census


def fitting(census: Census, message_bytes: int) -> Census:
    """The census, or an empty one if it could make a message too large to write."""
    return census if leaves_room(census, message_bytes) else Census()


def outgoing(census: Census, generation: str, topic: str, message_bytes: int) -> list[Outgoing]:
    if not fitting(census, message_bytes).rows:
        return []
    return [Outgoing(topic, _KEY, msgspec.json.encode(_CensusMessage(generation, census)))]


def census_in(message: Message, generation: str) -> Census | None:
    if message.key() != _KEY:
        return None
    try:
        report = msgspec.json.decode(message.value() or b"", type=_CensusMessage)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return report.census if report.generation == generation else None
