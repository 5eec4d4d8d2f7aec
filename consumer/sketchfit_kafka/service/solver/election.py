"""Electing the one copy that is the solver, and running its `Leader` while it is."""

import logging
import threading

from confluent_kafka import KafkaException

from sketchfit_kafka.kafka.cluster import Partition
from sketchfit_kafka.service.context import RETRY_SECONDS, Context, is_fenced, unavailable
from sketchfit_kafka.service.control.causes import Stopped
from sketchfit_kafka.service.membership import Membership
from sketchfit_kafka.service.solver.leader import Leader

log = logging.getLogger("sketchfit.solver")


class Solver:
    """The copy that holds the deltas' first partition in the group `<name>.solver` is elected.

    The election has its own thread, so that a long solve or restore cannot lose it.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._leader_partition = Partition(context.cluster.config.topics.deltas, 0)
        self._deposed = threading.Event()  # each term as leader gets a new event
        self._deposed.set()

    def elect(self, stop: threading.Event) -> None:
        health = self._context.health
        while not stop.is_set():
            health.beat("election")
            try:
                if not health.is_stuck("solver"):
                    self._campaign(stop)
            except KafkaException as error:
                health.set("election", unavailable(self._context.cluster, error))
            stop.wait(RETRY_SECONDS)

    def serve(self, stop: threading.Event) -> None:
        health = self._context.health
        while not stop.wait(0.05):
            health.beat("solver")
            deposed = self._deposed
            if deposed.is_set():
                health.set("solver")
                continue
            try:
                Leader(self._context, deposed, stop).run()
            except Stopped:
                pass
            except KafkaException as error:
                if is_fenced(error):
                    log.info("fenced as the solver; nothing of that write was kept")
                else:
                    health.set("solver", unavailable(self._context.cluster, error))
                # Wait to learn whether we lost the election. Starting again at once would fence the
                # winner.
                stop.wait(RETRY_SECONDS)
            finally:
                self._context.metrics.solver = None

    def _campaign(self, stop: threading.Event) -> None:
        def on_change() -> None:
            if self._leader_partition not in member.partitions:
                self._depose()
            elif self._deposed.is_set():
                self._deposed = threading.Event()

        cluster, health = self._context.cluster, self._context.health
        group = f"{cluster.config.name}.solver"
        # Sticky, so that the solver stays put while other copies come and go.
        member = Membership(
            cluster, group, [self._leader_partition.topic], "cooperative-sticky", on_change
        )
        try:
            # A hung solver leaves the group, so that another copy can take over.
            while not stop.is_set() and not health.is_stuck("solver"):
                member.poll(0.1)
                if member.has_joined:
                    health.beat("election")
                    health.set("election")
        finally:
            self._depose()
            member.close()

    def _depose(self) -> None:
        self._deposed.set()
        self._context.metrics.solver = None
