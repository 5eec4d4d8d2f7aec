"""How a worker's census reaches the solver: as a message of its own, just before its delta.

It is no part of the sketch, and need not be exact. After a rewind or a failover some rows are
counted twice, which hardly moves a share. Copies that know of no census pass its message by.
"""

import msgspec
from confluent_kafka import Message

from sketchfit.features.census import Census
from sketchfit_kafka.kafka.transactions import Outgoing, leaves_room

_KEY = b"census"  # no chunk's key is so short


class _CensusMessage(msgspec.Struct):
    generation: str
    census: Census


def fitting(census: Census, message_bytes: int) -> Census:
    """An empty one, rather than one that could make a message too large to write."""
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
