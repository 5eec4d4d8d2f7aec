"""A service under steady load and then idle: how fresh its models are, and what it writes."""

import threading
import time
from bisect import bisect_left
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.speed import workloads
from benchmarks.speed.bench import Bench, cpu_seconds, table
from sketchfit_kafka.client.models import ModelMessage
from sketchfit_kafka.kafka.tail import Tail
from tests.support.service import Deployment

_TICK = 0.02
_IDLE_SECONDS = 20


def measure(bench: Bench, payloads: list[bytes], full_rate: float) -> None:
    rows = []
    for load, rate in (("trickle", 1000), ("half", full_rate / 2)):
        topic = f"{bench.prefix}.{load}"
        with bench.service(topic) as service:
            service.create_topic(topic, workloads.PARTITIONS)
            copy = service.start().ready()
            sent_rate, waits = delays(service, payloads, rate, max(10, bench.sized(62)))
            written = copy.metric("written_bytes_total") / copy.metric("read_bytes_total")
            middle, tail = np.percentile(waits, [50, 99])
            rows.append([f"{sent_rate:,.0f}", f"{middle:.1f}", f"{tail:.1f}", f"{written:.3f}"])
            if load == "half":
                idle = _idle(service)
    table(["Messages a second", "Median, s", "99%, s", "Bytes written a byte read"], rows)
    table(["Idle: messages written", "Network bytes a second", "Share of a core"], [idle])


def delays(
    service: Deployment, payloads: list[bytes], rate: float, seconds: float
) -> tuple[float, list[float]]:
    """From handing each tick's messages to the producer, until a model with them all is read."""
    arrivals: list[tuple[float, int]] = []  # when, and the offset that every partition had reached
    each_partition = max(1, round(rate * _TICK / workloads.PARTITIONS))
    ticks = round(seconds / _TICK)

    def follow() -> None:
        with Tail(service.cluster.clients, service.config.topics.models, 0) as tail:
            while not arrivals or arrivals[-1][1] < ticks * each_partition:
                if (message := tail.poll(0.1)) is not None:
                    offsets = ModelMessage.from_json(message.value()).offsets[service.topic]
                    arrivals.append((time.monotonic(), min(offsets.values())))

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    total = ticks * each_partition * workloads.PARTITIONS
    producer, messages = service.cluster.clients.producer(), workloads.numbered(payloads, total)
    began, sent_at = time.monotonic(), []
    for tick in range(ticks):
        time.sleep(max(0, began + tick * _TICK - time.monotonic()))
        while len(producer) > 50_000:
            producer.poll(0.005)
        sent_at.append(time.monotonic())
        for partition in range(workloads.PARTITIONS):
            for key, value in islice(messages, each_partition):
                producer.produce(service.topic, value, key, partition)
        producer.poll(0)
    sent_rate = total / (time.monotonic() - began)
    producer.flush()
    follower.join()
    reached = [offset for _, offset in arrivals]
    return sent_rate, [
        arrivals[bisect_left(reached, tick * each_partition)][0] - when
        for tick, when in enumerate(sent_at, 1)
    ]


def _idle(service: Deployment) -> list[str]:
    def reading() -> np.ndarray:
        topics = service.config.topics
        written = service.ends(topics.deltas, topics.checkpoints, topics.control, topics.models)
        loopback = int(Path("/proc/net/dev").read_text().partition("lo:")[2].split()[0])
        return np.array([sum(written.values()), loopback, cpu_seconds(service.copies[0])])

    time.sleep(service.config.sketch.checkpoint_seconds + 1)  # for the last checkpoint
    before = reading()
    time.sleep(_IDLE_SECONDS)
    written, network, cpu = reading() - before
    return [f"{written:.0f}", f"{network / _IDLE_SECONDS:,.0f}", f"{cpu / _IDLE_SECONDS:.1%}"]
