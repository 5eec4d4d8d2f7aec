"""Reading the committed messages of one of our single-partition topics."""

import time
from collections.abc import Callable, Iterator
from typing import Self

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from sketchfit_kafka.kafka.clients import Clients, is_denied

STALL_SECONDS = 90.0
GONE = (KafkaError._UNKNOWN_PARTITION, KafkaError._UNKNOWN_TOPIC, KafkaError.UNKNOWN_TOPIC_OR_PART)


class OutOfRangeError(KafkaException):
    """The offset to read next is no longer in the log."""


class Tail:
    def __init__(self, clients: Clients, topic: str, start: int) -> None:
        self.topic = topic
        self.position = start  # the next offset to read
        self._consumer = clients.reader()
        self._consumer.assign([TopicPartition(topic, 0, start)])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._consumer.close()

    def poll(self, timeout: float) -> Message | None:
        message = self._consumer.poll(timeout)
        if message is None:
            # The consumer may have passed a transaction marker. Its position shows that sooner than
            # the next end-of-partition event would.
            [reached] = self._consumer.position([TopicPartition(self.topic, 0)])
            self.position = max(self.position, reached.offset)
            return None
        error, offset = message.error(), message.offset()
        if error is None:
            self.position = (offset or 0) + 1
            return message
        if error.code() == KafkaError._PARTITION_EOF:
            self.position = max(self.position, offset or 0)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            raise OutOfRangeError(error)
        elif error.fatal() or error.code() in GONE or is_denied(KafkaException(error)):
            raise KafkaException(error)
        return None

    def until(self, end: int, on_idle: Callable[[], object] = lambda: None) -> Iterator[Message]:
        """Read up to `end`, which means waiting out any transaction that is open before it."""
        timeout = StallTimeout(self.topic)
        while self.position < end:
            if (message := self.poll(0.02)) is not None:
                yield message
            else:
                on_idle()
            timeout.check(self.position)


class StallTimeout:
    """Raises when a read makes no progress for longer than our transactions can stay open."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._position = -1
        self._moved = time.monotonic()

    def check(self, position: int) -> None:
        if position != self._position:
            self._position, self._moved = position, time.monotonic()
        elif time.monotonic() - self._moved > STALL_SECONDS:
            text = f"{self._topic} could not be read past offset {position}"
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, text))
