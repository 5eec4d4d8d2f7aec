"""Reading and writing the control topic."""

import logging
import threading
from collections.abc import Callable
from typing import Self

import msgspec
from confluent_kafka import KafkaException

from sketchfit.errors import SketchfitError
from sketchfit.storage.envelope import CorruptError
from sketchfit_kafka.kafka.cluster import Cluster
from sketchfit_kafka.kafka.tail import OutOfRangeError, StallTimeout, Tail
from sketchfit_kafka.kafka.transactions import Outgoing, send_now
from sketchfit_kafka.service.control.records import Record, View, decode

log = logging.getLogger("sketchfit.control")


def outgoing(cluster: Cluster, record: Record) -> Outgoing:
    return Outgoing(
        cluster.config.topics.control, record.key().encode(), msgspec.json.encode(record)
    )


class Control:
    """Keeps a view of the topic, for any thread that asks."""

    def __init__(self, cluster: Cluster) -> None:
        self.view = View()
        self._cluster = cluster
        self._topic = cluster.config.topics.control
        self._lock = threading.Lock()
        self._tail = Tail(cluster.clients, self._topic, cluster.first(self._topic))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tail.close()

    def refresh(self, wait: float = 0) -> int:
        """Read what has arrived, and return the offset that the view now reaches."""
        with self._lock:
            try:
                while (message := self._tail.poll(wait)) is not None:
                    self._take(message.value() or b"", message.offset())
                    wait = 0
            except OutOfRangeError:
                # Compaction never moves this topic's start, so the topic itself must have changed.
                raise SketchfitError(
                    f"{self._topic} was emptied or replaced while it was in use; start again"
                ) from None
            return self._tail.position

    def catch_up(
        self, *, stable: bool = True, on_wait: Callable[[], object] = lambda: None
    ) -> View:
        """Read to the topic's end, or if `stable` only up to a transaction that is open."""
        end = self._cluster.end(self._topic, stable=stable)
        timeout, reached = StallTimeout(self._topic), self.refresh()
        try:
            while reached < end:
                timeout.check(reached := self.refresh(0.02))
                on_wait()
        except KafkaException:
            self._reopen()  # every other client is replaced after a failure too
            raise
        return self.view

    def propose(self, *records: Record) -> View:
        """Write records and read them back. Another copy's may have come first."""
        send_now(self._cluster.clients, [outgoing(self._cluster, record) for record in records])
        return self.catch_up(stable=False)

    def _reopen(self) -> None:
        with self._lock:
            stale = self._tail
            self._tail = Tail(self._cluster.clients, self._topic, stale.position)
            stale.close()

    def _take(self, value: bytes, offset: int | None) -> None:
        try:
            self.view = self.view.after(decode(value))
        except CorruptError:
            log.warning("ignoring offset %s of %s, which is not ours", offset, self._topic)
