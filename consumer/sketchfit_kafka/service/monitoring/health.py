"""Whether a copy is alive and ready, and if not, why. Each change is logged once."""

import logging
import threading

from sketchfit_kafka.service.control.causes import Cause
from sketchfit_kafka.service.monitoring.heartbeat import Heartbeat

log = logging.getLogger("sketchfit.service")

STUCK_SECONDS = 60


class Health:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_source: dict[str, tuple[Cause, ...]] = {
            "worker": (Cause("starting", "joining the consumer group"),)
        }
        self._heartbeats: dict[tuple[str, int], Heartbeat] = {}  # by role and thread

    def set(self, source: str, *causes: Cause) -> None:
        """Replace what one part of the service reports. With no causes, that part is healthy."""
        if self._by_source.get(source, ()) == causes:
            return
        with self._lock:
            before = self._by_name()
            self._by_source = self._by_source | {source: causes}
            after = self._by_name()
        for name in after.keys() - before.keys():
            log.warning("%s: %s", name, after[name].detail, extra={"cause": name})
        for name in before.keys() - after.keys() - {"starting"}:
            log.info("%s is over", name, extra={"cause": name})

    def beat(self, role: str) -> None:
        """Each of a role's threads calls this whenever it makes progress."""
        if (key := (role, threading.get_ident())) not in self._heartbeats:
            with self._lock:
                self._heartbeats = self._heartbeats | {key: Heartbeat()}
        self._heartbeats[key].beat()

    def reset_heartbeats(self) -> None:
        """Call when Kafka fails. That can block any thread, and a restart would not help."""
        for heartbeat in self._heartbeats.values():
            heartbeat.beat()

    def is_stuck(self, role: str) -> bool:
        heartbeats = (
            heartbeat for (owner, _), heartbeat in self._heartbeats.items() if owner == role
        )
        return any(heartbeat.has_stopped(STUCK_SECONDS) for heartbeat in heartbeats)

    def unready(self) -> list[Cause]:
        self.set("heartbeat", *self._stuck())
        return list(self._by_name().values())

    def unhealthy(self) -> list[Cause]:
        """The causes that fail /healthz, which are those that a restart might mend."""
        return [cause for cause in self.unready() if cause.name == "stalled"]

    def _stuck(self) -> list[Cause]:
        return [
            Cause("stalled", f"the {role} has not moved for {STUCK_SECONDS} s; restart this copy")
            for role, _ in self._heartbeats
            if self.is_stuck(role)
        ][:1]

    def _by_name(self) -> dict[str, Cause]:
        return {cause.name: cause for causes in self._by_source.values() for cause in causes}
