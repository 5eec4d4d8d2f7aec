"""Input offsets: by partition in memory, by topic and then number in messages."""

from typing import Annotated

from msgspec import Meta

from sketchfit_kafka.kafka.cluster import Partition

# Bounded where they are read, since the client takes them as C integers.
Offset = Annotated[int, Meta(ge=0, lt=2**62)]
PartitionNumber = Annotated[int, Meta(ge=0, lt=2**31)]

Offsets = dict[Partition, int]
# The leader epoch of the record just before each offset. With it, a broker can tell whether its log
# was truncated after we read up to that offset.
LeaderEpochs = dict[Partition, int]
NestedOffsets = dict[str, dict[PartitionNumber, Offset]]


def nested(offsets: Offsets) -> NestedOffsets:
    by_topic: NestedOffsets = {}
    for (topic, number), offset in sorted(offsets.items()):
        by_topic.setdefault(topic, {})[number] = offset
    return by_topic


def flat(offsets: NestedOffsets) -> Offsets:
    return {
        Partition(topic, number): offset
        for topic, by_number in offsets.items()
        for number, offset in by_number.items()
    }


def behind(offsets: Offsets, goal: Offsets) -> list[Partition]:
    return [partition for partition, offset in goal.items() if offsets.get(partition, 0) < offset]
