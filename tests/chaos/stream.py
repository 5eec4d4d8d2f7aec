"""What goes on beside the faults: input flows in, and each model is noted as it arrives."""

import threading
import time
from contextlib import suppress
from typing import NamedTuple

from confluent_kafka import KafkaException

from sketchfit_kafka.client.models import ModelMessage
from sketchfit_kafka.kafka.tail import Tail
from tests.chaos.table import Table
from tests.support.service import Deployment

_BATCH = 200


class Feed(threading.Thread):
    """Sends `rate` messages a second until `finish`."""

    def __init__(self, service: Deployment, table: Table, rate: float) -> None:
        super().__init__(daemon=True)
        self.sent = 0
        self._service, self._table, self._rate = service, table, rate
        self._is_ending = threading.Event()
        self._errors = []
        # It retries for ever, so that the log holds each message once whatever the broker suffers.
        self._producer = service.cluster.clients.producer(
            {"message.timeout.ms": 0, "delivery.report.only.error": True, "linger.ms": 50}
        )

    def run(self) -> None:
        started, topic = time.monotonic(), self._service.topic
        while not self._is_ending.is_set():
            while len(self._producer) > 50_000:
                self._producer.poll(0.1)
            for row, value in self._table.changes(_BATCH):
                self._producer.produce(topic, value, str(row), on_delivery=self._errors_only)
                self.sent += 1
            self._is_ending.wait(started + self.sent / self._rate - time.monotonic())

    def finish(self) -> None:
        self._is_ending.set()
        self.join()
        assert self._producer.flush(300) == 0 and not self._errors, self._errors[:1]
        assert sum(self._service.ends().values()) == self.sent

    def _errors_only(self, error, _) -> None:
        self._errors.append(error)


class Arrival(NamedTuple):
    seen: float
    created: float
    version: int
    offsets: dict[int, int]


class Models(threading.Thread):
    """Reads the model topic as it is written, so that compaction hides no version."""

    def __init__(self, service: Deployment) -> None:
        super().__init__(daemon=True)
        self.arrivals: list[Arrival] = []
        self._input = service.topic
        self._tail = Tail(service.cluster.clients, service.config.topics.models, 0)
        self._is_ending = threading.Event()

    def run(self) -> None:
        with self._tail:
            while not self._is_ending.is_set():
                with suppress(KafkaException):
                    if (message := self._tail.poll(0.5)) is not None:
                        model = ModelMessage.from_json(message.value())
                        times = time.time(), model.created.timestamp()
                        offsets = model.offsets[self._input]
                        self.arrivals.append(Arrival(*times, model.version, offsets))

    def finish(self) -> None:
        self._is_ending.set()
        self.join()

    def first_after(self, moment: float) -> Arrival | None:
        return next((each for each in self.arrivals if each.created > moment), None)

    def first_past(self, offsets: dict[int, int]) -> Arrival | None:
        """The first model that includes input past these offsets in every partition."""

        def is_past(arrival):
            return all(arrival.offsets.get(each, 0) > offset for each, offset in offsets.items())

        return next(filter(is_past, self.arrivals), None)
