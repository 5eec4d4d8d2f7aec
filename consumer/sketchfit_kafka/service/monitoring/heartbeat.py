"""Telling a thread that has hung from one that is busy."""

import threading
import time

_LONGEST_COMPUTATION = 10  # a thread that is using the processor gets this many timeouts
_BUSY_CPU_SECONDS = 0.5


class Heartbeat:
    """Create it on the thread to be watched, since it reads that thread's CPU clock."""

    def __init__(self) -> None:
        has_thread_clocks = hasattr(time, "pthread_getcpuclockid")
        self._clock = (
            time.pthread_getcpuclockid(threading.get_ident()) if has_thread_clocks else None
        )
        self._cpu_seconds = 0.0
        self._beat = self._computed = time.monotonic()

    def beat(self) -> None:
        self._beat = time.monotonic()

    def has_stopped(self, timeout: float) -> bool:
        """Call this often. A busy thread gets longer, or a large solve would count as hung."""
        now, used = time.monotonic(), self._used()
        if used > self._cpu_seconds + _BUSY_CPU_SECONDS:
            self._cpu_seconds, self._computed = used, now
        is_computing = now - self._computed < timeout
        return now - self._beat > timeout * (_LONGEST_COMPUTATION if is_computing else 1)

    def _used(self) -> float:
        try:
            return time.process_time() if self._clock is None else time.clock_gettime(self._clock)
        except OSError:  # the thread has ended
            return 0.0
