"""A broker, the service, a writer and a reader, all of which go away afterwards."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple
from typing import NamedTuple

from confluent_kafka import KafkaException, Producer

from sketchfit.errors import SketchfitError
from sketchfit_kafka.client.reader import ModelReader
from sketchfit_kafka.client.writer import UpdateWriter
from sketchfit_kafka.config import Config, config_of
from sketchfit_kafka.demo.flights import FEATURES
from sketchfit_kafka.kafka.clients import TIMEOUT, Clients
from sketchfit_kafka.kafka.cluster import Cluster
from sketchfit_kafka.service import Service
from sketchfit_kafka.utils.logs import start_logging

SIZE = 32768
# The categories and the intercept overlap. A penalty makes their coefficients unique, and so
# comparable between two fits.
C = 1.0


class Stage(NamedTuple):
    service: Service
    writer: UpdateWriter
    reader: ModelReader


@contextmanager
def staged(bootstrap_servers: str | None) -> Iterator[Stage]:
    with ExitStack() as stack:
        if bootstrap_servers:
            config = _config(bootstrap_servers, is_embedded=False)
            stack.enter_context(_temporary_topics(config))
        else:
            config = stack.enter_context(_embedded_broker())
        start_logging(config, "warning")
        yield Stage(
            stack.enter_context(Service(config)),
            stack.enter_context(UpdateWriter(config.kafka, config.input.topics[0])),
            stack.enter_context(ModelReader(config.kafka, config.name)),
        )


def _config(address: str, *, is_embedded: bool) -> Config:
    name = f"sketchfit-demo-{secrets.token_hex(3)}"
    return config_of(
        {
            "name": name,
            # The embedded broker's transaction markers fail their checksums.
            "kafka": {"bootstrap.servers": address, "check.crcs": not is_embedded},
            "input": {"topics": [f"{name}.flights"], "features": FEATURES, "commit_seconds": 0.5},
            "sketch": {"size": SIZE},
            "solve": {"every_seconds": 2, "C": C},
            "output": {"manage_topics": not is_embedded},
            "metrics": {"port": 0},
        }
    )


@contextmanager
def _embedded_broker() -> Iterator[Config]:
    """librdkafka's mock, on loopback. It lives as long as the client that made it."""
    host = Producer({"test.mock.num.brokers": 1, "logger": logging.getLogger("sketchfit.mock")})
    [broker] = host.list_topics(timeout=TIMEOUT).brokers.values()
    config = _config(f"{broker.host}:{broker.port}", is_embedded=True)
    for topic in _topics(config):
        host.list_topics(topic, TIMEOUT)  # it has no administration, but creates what is asked for
    yield config


@contextmanager
def _temporary_topics(config: Config) -> Iterator[None]:
    """Create the input topic. Afterwards delete it, and those that the service made."""
    cluster = Cluster(Clients(config))
    try:
        cluster.create(config.input.topics[0], partitions=4)
    except KafkaException as error:
        raise SketchfitError(cluster.clients.explain(error)) from None
    try:
        yield
    finally:
        with suppress(KafkaException):
            cluster.delete(_topics(config))


def _topics(config: Config) -> list[str]:
    return [*config.input.topics, *astuple(config.topics)]
