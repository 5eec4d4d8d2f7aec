"""Writing to the service's own topics, all or nothing."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from sketchfit_kafka.config.sections import Properties
from sketchfit_kafka.kafka.admin import FAILOVER_SECONDS
from sketchfit_kafka.kafka.chunks import cut
from sketchfit_kafka.kafka.clients import TIMEOUT, Clients

# Room for a message's framing, and for its batch's.
OVERHEAD_BYTES = 512
_ABORT_SECONDS = 2
_SLOWEST_BYTES_A_SECOND = 100_000
_SEND_SECONDS = 2 * FAILOVER_SECONDS


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, Any]] = ()


class GroupOffsets(NamedTuple):
    offsets: list[TopicPartition]
    member: Any  # lets the broker refuse a copy that no longer owns the partitions


def chunked(topic: str, data: bytes, message_bytes: int) -> Iterator[Outgoing]:
    return (Outgoing(topic, *chunk) for chunk in cut(data, message_bytes - OVERHEAD_BYTES))


def leaves_room(part: object, message_bytes: int) -> bool:
    """Whether an optional part of a message is small enough to include."""
    return len(msgspec.json.encode(part)) <= message_bytes // 4


class Transactions:
    """A transactional producer. A new one fences any other with its id, and ends its transaction.

    After a failed commit the outcome is unknown. Create a new one, and read what was committed.
    """

    def __init__(self, clients: Clients, name: str, message_bytes: int, seconds: int) -> None:
        defaults: Properties = {
            "transaction.timeout.ms": seconds * 1000,
            "batch.size": message_bytes - OVERHEAD_BYTES // 2,
            "compression.type": "none",  # most of what we write is compressed already
            "queue.buffering.max.kbytes": 32768,
            # The broker tells a transaction that closely follows another to retry, so retry soon.
            "retry.backoff.ms": 20,
            # Without this, a producer that was idle during a failover would send its next commit to
            # the old leader.
            "topic.metadata.refresh.interval.ms": 5000,
        }
        self._seconds = float((defaults | clients.config.kafka)["transaction.timeout.ms"]) / 1000
        self._is_users_timeout = "transaction.timeout.ms" in clients.config.kafka
        self._producer = clients.producer(defaults, name)
        self._producer.init_transactions(TIMEOUT)

    def commit(self, messages: Sequence[Outgoing], group: GroupOffsets | None = None) -> None:
        seconds = self._timeout_for(sum(len(each.value or b"") for each in messages))
        # When a broker dies mid-commit the client can block for good, whatever timeout it is given.
        _within(seconds + _ABORT_SECONDS + 1, lambda: self._commit(messages, group, seconds))

    def _timeout_for(self, size: int) -> float:
        """The user's transaction timeout if set. Otherwise enough for this size, up to ours."""
        needed = TIMEOUT + size / _SLOWEST_BYTES_A_SECOND
        return self._seconds if self._is_users_timeout else min(self._seconds, needed)

    def _commit(
        self, messages: Sequence[Outgoing], group: GroupOffsets | None, seconds: float
    ) -> None:
        producer = self._producer
        producer.begin_transaction()
        try:
            for message in messages:
                _produce(producer, message)
            if group is not None:
                producer.send_offsets_to_transaction(*group, seconds)
            producer.commit_transaction(seconds)
        except KafkaException:
            # Readers would otherwise wait for the transaction to time out.
            with suppress(KafkaException):
                producer.abort_transaction(_ABORT_SECONDS)
            raise


def send_now(clients: Clients, messages: Iterable[Outgoing]) -> None:
    """Write outside any transaction, and wait until it is stored."""
    producer = clients.producer({"message.timeout.ms": _SEND_SECONDS * 1000})
    outcomes: list[KafkaError | None] = []
    for message in messages:
        _produce(producer, message, on_delivery=lambda error, _: outcomes.append(error))
    if producer.flush(_SEND_SECONDS + 5):
        outcomes.append(KafkaError(KafkaError._TIMED_OUT))
    if failure := next(filter(None, outcomes), None):
        raise KafkaException(failure)


def _within(seconds: float, work: Callable[[], None]) -> None:
    """Run `work` on a thread, and abandon that thread if it takes longer than `seconds`."""
    failures: list[BaseException] = []

    def run() -> None:
        try:
            work()
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=run, name="commit", daemon=True)
    thread.start()
    # Wait a second at a time, so that a pause of the whole process counts as only one second.
    for _ in range(round(seconds)):
        thread.join(1)
        if failures:
            raise failures.pop()  # popped, or a reference cycle would keep the producer alive
        if not thread.is_alive() and not failures:
            return
    raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a commit never returned"))


def _produce(producer: Producer, message: Outgoing, **options: Any) -> None:
    topic, key, value, headers = message
    while True:
        try:
            return producer.produce(topic, value, key, 0, headers=list(headers), **options)
        except BufferError:
            producer.poll(0.05)
