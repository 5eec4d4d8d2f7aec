"""Produces a file's messages, and reports how many were sent if it has to stop."""

import hashlib
from collections.abc import Iterable
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from sketchfit.errors import SketchfitError
from sketchfit_kafka.ingest.decoders.arrow import HEADER
from sketchfit_kafka.kafka.clients import Clients
from sketchfit_kafka.kafka.cluster import TIMEOUT
from sketchfit_kafka.sending.messages import FileMessage

_PRODUCER = {
    "linger.ms": 50,
    "queue.buffering.max.kbytes": 32768,
    "message.timeout.ms": 120_000,
    "delivery.report.only.error": True,
    # Give each keyless Arrow batch a random partition, to spread the work over the service's
    # copies.
    "sticky.partitioning.linger.ms": 0,
}
# The most that a default broker allows.
_TRANSACTION = {"transaction.timeout.ms": 900_000, "message.timeout.ms": 0}


class FileSender:
    """With a `transaction`, readers see all of the rows or none.

    The transactional id is made from that text, so running the same command again aborts a
    transaction that a killed run left open.
    """

    def __init__(
        self, clients: Clients, topic: str, *, as_batches: bool, transaction: str | None
    ) -> None:
        self.rows = self.messages = 0  # handed to the producer
        self._clients = clients
        self._topic = topic
        self._extras: dict[str, Any] = {"headers": [HEADER]} if as_batches else {}
        self._is_atomic = transaction is not None
        self._in_transaction = False
        self._failed_rows = 0
        self._failure: Exception | None = None
        if transaction is None:
            self._producer = clients.producer(_PRODUCER)
        else:
            digest = hashlib.sha256(f"{topic} {transaction}".encode(errors="replace")).hexdigest()
            identity = f"{clients.config.name}.send.{digest[:16]}"
            self._producer = clients.producer(_PRODUCER | _TRANSACTION, identity)

    def begin(self) -> None:
        if self._is_atomic:
            self._producer.init_transactions(3 * TIMEOUT)
            self._producer.begin_transaction()
            self._in_transaction = True

    def publish(self, messages: Iterable[FileMessage]) -> None:
        produce, topic, extras = self._producer.produce, self._topic, self._extras
        report_one = partial(self._report, 1)
        for key, value, rows in messages:
            report = report_one if rows == 1 else partial(self._report, rows)
            while True:
                try:
                    produce(topic, value, key, on_delivery=report, **extras)
                    break
                except BufferError:
                    self._poll(0.02)
            self.rows += rows
            self.messages += 1
        self._poll(0)

    def finish(self) -> None:
        while self._producer.flush(0.2):
            self._poll(0)
        self._poll(0)
        if self._in_transaction:
            self._producer.commit_transaction(6 * TIMEOUT)

    def stop(self) -> None:
        """Make `publish` or `finish` raise soon. Safe in a signal handler."""
        self._failure = self._failure or SketchfitError("interrupted")

    def abandon(self, error: Exception, skipped: int) -> str:
        """Stop sending. Return a message that says why, what was sent and what to do next."""
        why = self._clients.explain(error) if isinstance(error, KafkaException) else error
        outcome = self._abort() if self._is_atomic else self._drain(skipped)
        return f"sending to {self._topic} stopped: {why}. {outcome}"

    def _abort(self) -> str:
        try:
            if self._in_transaction:
                self._producer.abort_transaction(TIMEOUT)
        except KafkaException:
            return (
                "The transaction's end is unknown: all of the rows count or none. Readers may wait "
                "up to 15 minutes for it; then the model's row count tells which"
            )
        return "The transaction was aborted, so no row counts; send the file again"

    def _drain(self, skipped: int) -> str:
        if self._producer.flush(TIMEOUT):
            self._producer.purge()
            self._producer.flush(TIMEOUT)
        if not self._failed_rows:
            sent = skipped + self.rows
            return f"Exactly the first {sent:,} rows were sent; add --skip {sent} to send the rest"
        return (
            f"The broker confirmed {self.rows - self._failed_rows:,} of the {self.rows:,} rows "
            "tried, and they need not be the first ones. Sending the file again would count "
            "them twice; --atomic sends all or nothing"
        )

    def _poll(self, seconds: float) -> None:
        self._producer.poll(seconds)
        if self._failure is not None:
            raise self._failure

    def _report(self, rows: int, error: KafkaError | None, message: object) -> None:
        if error is not None:
            self._failed_rows += rows
            self._failure = self._failure or KafkaException(error)
