"""Reading input partitions in batches, forwards only. To go back, make a new `InputReader`."""

import logging
from itertools import compress, pairwise
from operator import not_
from typing import NamedTuple

import numpy as np
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from sketchfit_kafka.kafka.clients import Clients, is_denied
from sketchfit_kafka.kafka.cluster import Partition
from sketchfit_kafka.kafka.offsets import LeaderEpochs, Offsets
from sketchfit_kafka.kafka.tail import OutOfRangeError

log = logging.getLogger("sketchfit.worker")

_MOST_MESSAGES = 8192
_BATCH_BYTES = 4 << 20
_WAIT_SECONDS = 0.1
_OUT_OF_RANGE = (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION)
# The client cannot read past these, however long it tries.
_UNREADABLE = (KafkaError._BAD_COMPRESSION, KafkaError._BAD_MSG, KafkaError._NOT_IMPLEMENTED)


class Fetched(NamedTuple):
    messages: list[Message]
    positions: Offsets  # after these messages
    leader_epochs: LeaderEpochs  # of those positions, where known


class LostPositionError(OutOfRangeError):
    """The position in this partition is gone, through retention or the log's truncation."""

    def __init__(self, error: KafkaError, partition: Partition) -> None:
        super().__init__(error)
        self.partition = partition


class InputReader:
    """With `leader_epochs`, the brokers first check that no log was truncated before `starts`."""

    def __init__(
        self, clients: Clients, starts: Offsets, leader_epochs: LeaderEpochs | None = None
    ) -> None:
        self.positions = dict(starts)
        self._leader_epochs = dict(leader_epochs or {})
        self._topics = {topic: index for index, topic in enumerate({p.topic for p in starts})}
        self._count = 16  # until the size of messages is known
        self._consumer = clients.reader()
        self._consumer.assign(
            [
                TopicPartition(*each, start, leader_epoch=self._leader_epochs.get(each, -1))
                for each, start in starts.items()
            ]
        )

    def close(self) -> None:
        self._consumer.close()

    def read(self) -> Fetched:
        events = self._consumer.consume(self._count, _WAIT_SECONDS)
        errors = list(map(Message.error, events))
        has_errors = any(errors)
        messages = list(compress(events, map(not_, errors))) if has_errors else events
        if messages:
            self._advance(messages)
            sampled = messages[::32]
            size = sum(map(len, sampled)) / len(sampled)
            self._count = min(_MOST_MESSAGES, 8 * self._count, 1 + int(_BATCH_BYTES / (size + 1)))
        for event in compress(events, errors) if has_errors else ():
            self._note(event)
        return Fetched(messages, dict(self.positions), dict(self._leader_epochs))

    def _advance(self, messages: list[Message]) -> None:
        count = len(messages)
        offsets = np.fromiter(map(Message.offset, messages), np.int64, count)
        sources = np.fromiter(map(Message.partition, messages), np.int64, count)
        if len(self._topics) > 1:
            topics = map(self._topics.__getitem__, map(Message.topic, messages))  # type: ignore[arg-type]
            sources += np.fromiter(topics, np.int64, count) << 32
        # Messages come in long runs from one partition, so only a run's ends need a closer look.
        breaks = np.flatnonzero((np.diff(sources) != 0) | (np.diff(offsets) <= 0)) + 1
        for first, end in pairwise([0, *breaks.tolist(), count]):
            partition = partition_of(messages[first])
            if offsets[first] < self.positions[partition]:
                text = f"{partition} went back to offset {offsets[first]}"
                raise OutOfRangeError(KafkaError(KafkaError._LOG_TRUNCATION, text))
            self._move(partition, int(offsets[end - 1]) + 1, messages[end - 1].leader_epoch())

    def _move(self, partition: Partition, offset: int, leader_epoch: int | None) -> None:
        self.positions[partition] = offset
        self._leader_epochs[partition] = -1 if leader_epoch is None else leader_epoch

    def _note(self, event: Message) -> None:
        error = event.error()
        assert error is not None
        if error.code() == KafkaError._PARTITION_EOF:
            partition, end = partition_of(event), event.offset() or 0
            if end > self.positions[partition]:
                # We passed transaction markers, and only the consumer knows their leader epoch.
                [seen] = self._consumer.position([TopicPartition(*partition)])
                self._move(partition, end, seen.leader_epoch if seen.offset == end else None)
            log.debug("read to the end of %s, at %d", partition, self.positions[partition])
        elif error.code() in _OUT_OF_RANGE:
            raise LostPositionError(error, partition_of(event))
        elif error.fatal() or error.code() in _UNREADABLE or is_denied(KafkaException(error)):
            raise KafkaException(error)


def partition_of(message: Message) -> Partition:
    return Partition(message.topic() or "", message.partition() or 0)
