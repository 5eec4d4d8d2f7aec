"""Creating a topic with as much of what we would like as the cluster allows.

Managed services each refuse other settings, and say which only in prose. So we ask for less and
less. That also finds how many brokers there are, counting any that is down.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, product

from confluent_kafka import KafkaError, KafkaException

from sketchfit.errors import SketchfitError
from sketchfit_kafka.kafka.clients import code_of
from sketchfit_kafka.kafka.cluster import Cluster

Settings = Mapping[str, str]

_REFUSALS = {
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_PARTITIONS,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_REQUEST,
    KafkaError.POLICY_VIOLATION,
    KafkaError.TOPIC_EXCEPTION,
    KafkaError.UNSUPPORTED_VERSION,
}


class RefusedError(SketchfitError):
    """The cluster will not have the topic, even without all that is optional."""


def create(
    cluster: Cluster, topic: str, needed: Settings, offers: Sequence[tuple[int, Settings]]
) -> set[str]:
    """Create a topic of one partition, and return the names of the settings that it goes without.

    `offers` are numbers of replicas, each with its optional settings. Both go best first.
    """
    reasons = {}
    for replicas, optional in offers:
        for kept in _subsets(optional):
            try:
                cluster.create(topic, 1, {**needed, **kept}, replicas)
            except KafkaException as error:
                if code_of(error) not in _REFUSALS:
                    raise
                reasons[replicas] = error
                if code_of(error) == KafkaError.INVALID_REPLICATION_FACTOR:
                    break
            else:
                return optional.keys() - kept.keys()
    # Too few brokers is the cause only if nothing else was refused.
    errors = [e for e in reasons.values() if code_of(e) != KafkaError.INVALID_REPLICATION_FACTOR]
    explanations = dict.fromkeys(map(cluster.clients.explain, errors or reasons.values()))
    raise RefusedError("; ".join(explanations))


def _subsets(settings: Settings) -> Iterator[dict[str, str]]:
    """From all to none, giving up later settings before earlier ones."""
    for keep in product((True, False), repeat=len(settings)):
        yield dict(compress(settings.items(), keep))
