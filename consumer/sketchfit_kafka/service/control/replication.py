"""Replication of the service's topics: what we ask for, and warnings when a topic has less."""

import logging
import time
from dataclasses import astuple

from sketchfit_kafka.config.sections import Output
from sketchfit_kafka.kafka.cluster import CLUSTER_DEFAULT, Cluster

log = logging.getLogger("sketchfit.service")

MIN_IN_SYNC = "min.insync.replicas"
_REPLICAS = 3
_AUDIT_SECONDS = 60


def offers(output: Output) -> list[tuple[int, dict[str, str]]]:
    """Numbers of replicas to ask for, best first, each with the settings that go with it."""
    counts = [output.replicas] if output.replicas else [_REPLICAS, 2, CLUSTER_DEFAULT]
    return [(count, _settings(output, count)) for count in counts]


class ReplicationAudit:
    """Warns of topics with less replication than we would ask for, and checks again each minute."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._found: dict[str, str] = {}
        self._due = 0.0

    def weak_topics(self) -> dict[str, bool]:
        if time.monotonic() >= self._due:
            topics = astuple(self._cluster.config.topics)
            found = {topic: _weakness(self._cluster, topic) for topic in topics}
            for topic, weakness in found.items():
                if weakness and weakness != self._found.get(topic):
                    log.warning(
                        "%s has %s, so one broker's failure could lose what it holds; "
                        "docs/operations.md#sketchfitweaktopics says how to raise it",
                        *(topic, weakness),
                    )
            self._found, self._due = found, time.monotonic() + _AUDIT_SECONDS
        return {topic: bool(weakness) for topic, weakness in self._found.items()}


def _weakness(cluster: Cluster, topic: str) -> str:
    output, metadata = cluster.config.output, cluster.metadata(topic)
    counts = [len(each.replicas) for each in metadata.topics[topic].partitions.values()]
    wanted = output.replicas or min(_REPLICAS, len(metadata.brokers))
    if not counts:
        return ""
    if min(counts) < wanted:
        return f"a replication factor of {min(counts)}, not {wanted}"
    least = _in_sync(output, min(counts))
    # Without manage_topics we may lack the right to read settings.
    if least > 1 and output.manage_topics:
        actual = int(cluster.settings_of(topic).get(MIN_IN_SYNC) or least)
        if actual < least:
            return f"{MIN_IN_SYNC}={actual}, not {least}"
    return ""


def _settings(output: Output, replicas: int) -> dict[str, str]:
    if replicas in (1, CLUSTER_DEFAULT):
        return {}
    return {MIN_IN_SYNC: str(_in_sync(output, replicas)), "unclean.leader.election.enable": "false"}


def _in_sync(output: Output, replicas: int) -> int:
    """The value for min.insync.replicas. By default 2, if one broker can then still be down."""
    return min(output.min_in_sync_replicas or (2 if replicas > 2 else 1), replicas)
