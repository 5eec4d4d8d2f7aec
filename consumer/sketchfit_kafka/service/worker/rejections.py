"""Sending unusable messages to the dead-letter topic, and halting when there are too many."""

import logging
import time
from collections import Counter, deque
from collections.abc import Sequence

from sketchfit_kafka.ingest.decoder import Rejection, headers_of
from sketchfit_kafka.kafka.transactions import OVERHEAD_BYTES, Outgoing
from sketchfit_kafka.service.worker.input_reader import partition_of

log = logging.getLogger("sketchfit.worker")

FLOOD = 100  # fewer rejections than this are never a flood
_LONGEST_DETAIL = 1000
_LONGEST_CUT_KEY = 4096
_HEADER_FRAMING = 10
_LOG_SECONDS = 60


def dead_letter(rejection: Rejection, topic: str, message_bytes: int) -> Outgoing:
    """The message unchanged, with its cause and origin in headers; cut short if it must be."""
    message, error = rejection.message, rejection.error
    notes = {
        "cause": error.cause,
        "detail": str(error)[:_LONGEST_DETAIL],
        "topic": message.topic(),
        "partition": message.partition(),
        "offset": message.offset(),
        "timestamp": message.timestamp()[1],
    }
    ours = [
        (f"sketchfit.{name}", str(note).encode(errors="backslashreplace"))
        for name, note in notes.items()
    ]
    whole = Outgoing(topic, message.key(), message.value(), [*headers_of(message), *ours])
    if size_of(whole) <= message_bytes:
        return whole
    ours.append(("sketchfit.truncated", b"%d" % len(whole.value or b"")))
    bare = Outgoing(topic, whole.key and whole.key[:_LONGEST_CUT_KEY], None, ours)
    return bare._replace(value=whole.value and whole.value[: message_bytes - size_of(bare)])


def size_of(letter: Outgoing) -> int:
    headers = sum(
        len(name.encode()) + len(value or b"") + _HEADER_FRAMING for name, value in letter.headers
    )
    return OVERHEAD_BYTES + len(letter.key or b"") + len(letter.value or b"") + headers


class FloodGuard:
    """Trips when the last FLOOD rejections are more than `share` of the messages they span."""

    def __init__(self, share: float) -> None:
        self._span = FLOOD / share
        self._seen = 0
        self._recent = deque[int](maxlen=FLOOD)

    def tripped_by(self, messages: int, rejections: Sequence[Rejection]) -> Rejection | None:
        for rejection in rejections:
            self._recent.append(self._seen + rejection.place)
            if len(self._recent) == FLOOD and self._recent[-1] - self._recent[0] + 1 < self._span:
                return rejection
        self._seen += messages
        return None


class RejectionLog:
    """One line a minute for each cause, however many messages have it."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._quiet_until: dict[str, float] = {}

    def add(self, rejections: Sequence[Rejection]) -> None:
        counts = Counter(each.error.cause for each in rejections)
        for _, message, error in rejections:
            if time.monotonic() >= self._quiet_until.get(error.cause, 0):
                self._quiet_until[error.cause] = time.monotonic() + _LOG_SECONDS
                log.warning(
                    "sent %d to %s as %s, the first at offset %s of %s: %s",
                    *(counts[error.cause], self._topic, error.cause),
                    *(message.offset(), partition_of(message), error),
                    extra={"cause": error.cause},
                )
