"""Creating a topic with as many of our preferred settings as the cluster allows.

Each managed service refuses different settings, and names them only in free text. So we retry with
fewer settings until one request succeeds. Retrying with fewer replicas likewise finds how many
brokers there are, including any that is down.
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
    """Create a topic of one partition, and return the names of the settings that were left out.

    Each of `offers` is a number of replicas with its optional settings. The offers, and the
    settings in each, are in order of preference.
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
    # Blame the number of brokers only if nothing else was refused.
    errors = [e for e in reasons.values() if code_of(e) != KafkaError.INVALID_REPLICATION_FACTOR]
    explanations = dict.fromkeys(map(cluster.clients.explain, errors or reasons.values()))
    raise RefusedError("; ".join(explanations))


def _subsets(settings: Settings) -> Iterator[dict[str, str]]:
    """From all to none, giving up later settings before earlier ones."""
    for keep in product((True, False), repeat=len(settings)):
        yield dict(compress(settings.items(), keep))
