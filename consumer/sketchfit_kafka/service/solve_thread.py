"""The one thread of a copy on which models are solved."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any, TypeVar

from sketchfit_kafka.service.monitoring.health import Health

Result = TypeVar("Result")


class SolveThread:
    """Runs one solve at a time. A solve cannot be interrupted, and may outlive its leader.

    The thread lasts as long as the copy does. So a new leader waits for an old leader's solve,
    and a solve that hangs or raises is noticed even when no leader wants its result.
    """

    def __init__(self, health: Health) -> None:
        self.busy_since: datetime | None = None  # when the running solve began
        self._health = health
        self._jobs = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]()

    def submit(self, solve: Callable[[], Result]) -> Future[Result]:
        assert self.busy_since is None, "solves must not pile up"
        self.busy_since, future = datetime.now(UTC), Future[Result]()
        self._jobs.put((solve, future))
        return future

    def run(self, stop: threading.Event) -> None:
        """Raises whatever a solve raises, which ends the copy."""
        while not stop.is_set():
            self._health.beat("solver")
            self._run_next()

    def _run_next(self) -> None:
        try:
            solve, future = self._jobs.get(timeout=0.1)
        except queue.Empty:
            return
        try:
            result = solve()
        except BaseException as error:
            future.set_exception(error)
            raise
        self.busy_since = None  # first, since whoever waits on the future may submit at once
        future.set_result(result)
