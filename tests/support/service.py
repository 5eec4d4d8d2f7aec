"""A service under test: its settings file, its input topics and its copies, as real processes."""

import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Self

from click.testing import CliRunner
from confluent_kafka import KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient
from prometheus_client.parser import text_string_to_metric_families

from sketchfit.core.difference import difference
from sketchfit.core.state import SketchState
from sketchfit.storage import saved
from sketchfit_kafka.cli import sketchfit
from sketchfit_kafka.client.models import ModelMessage, newest_model
from sketchfit_kafka.config import load_config
from sketchfit_kafka.kafka.clients import Clients
from sketchfit_kafka.kafka.cluster import Cluster, Partition
from sketchfit_kafka.kafka.offsets import flat
from tests.support.processes import HOST, Server, free_port
from tests.support.waiting import eventually

SKETCHFIT = [sys.executable, "-m", "sketchfit_kafka"]
QUICK = {
    "input": {"commit_seconds": 0.2},
    "sketch": {"size": 1024, "checkpoint_seconds": 2},
    "solve": {"every_seconds": 0.2},
}


def toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


class Copy(Server):
    """One `sketchfit run`."""

    def __init__(self, command: list[str], log: Path, port: int, env: dict[str, str]) -> None:
        super().__init__(command, log, env=os.environ | env)
        self.port = port

    def get(self, route: str) -> tuple[int, str]:
        """The status and the body, or 0 when nothing answers."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://{HOST}:{self.port}{route}", timeout=10) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def metric(self, name: str, **labels: str) -> float | None:
        """The sum of the series of `sketchfit_<name>` that have these labels, if any."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"sketchfit_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def ready(self) -> Self:
        self.wait_until(lambda: self.get("/readyz")[0] == 200, "/readyz to pass", 90)
        return self

    def halted(self, cause: str) -> str:
        """Wait until /readyz, the metric and the log all give this cause. Return /readyz's text."""

        def is_told():
            status, text = self.get("/readyz")
            is_logged = f"{cause}: " in self.output()
            return status == 503 and f"{cause}: " in text and is_logged and text

        found = []
        self.wait_until(lambda: found.append(is_told()) or found[-1], f"the cause {cause}", 90)
        assert self.metric("halted", cause=cause) == 1
        return found[-1]

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)


class Deployment:
    """Keyword arguments are sections of the settings file. None removes a setting.

    With `quick`, the periods are short and the sketch small. `partitions=0` creates no input topic.
    """

    def __init__(
        self,
        folder: Path,
        bootstrap_servers: str,
        name: str,
        features: Sequence[object] = ("a", "b", "c"),
        *,
        partitions: int = 4,
        quick: bool = True,
        **sections: dict,
    ) -> None:
        self.folder, self.name = folder, name
        self.path = folder / f"{name}.toml"
        self.copies: list[Copy] = []
        self._sections: dict[str, dict] = {
            "kafka": {"bootstrap.servers": bootstrap_servers},
            "input": {"topics": [f"{name}.input"], "features": list(features)},
        }
        self.configure(**QUICK if quick else {})
        self.configure(**sections)
        self.topic = self.config.input.topics[0]
        for topic in self.config.input.topics if partitions else ():
            self.create_topic(topic, partitions)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind, error, _) -> None:
        for copy in self.copies:
            copy.kill()
            if error is not None:
                error.add_note(f"--- {copy.log.name}\n{copy.output()[-3000:]}")

    @cached_property
    def admin(self) -> AdminClient:
        """For what only tests do to a cluster."""
        return self.cluster.clients.admin()

    def configure(self, **sections: dict) -> None:
        """Change the settings file, for copies and commands started from now on."""
        lines = [f"name = {toml(self.name)}"]
        for title, table in sections.items():
            self._sections[title] = self._sections.get(title, {}) | table
        for title, table in self._sections.items():
            lines.append(f"[{title}]")
            lines += [f"{toml(k)} = {toml(v)}" for k, v in table.items() if v is not None]
        self.path.write_text("\n".join(lines) + "\n")
        self.config = load_config(self.path)
        self.cluster = Cluster(Clients(self.config))

    def create_topic(self, topic: str, partitions: int = 1, settings: dict | None = None) -> None:
        self.cluster.create(topic, partitions, settings)

        def has_leaders():
            with suppress(KafkaException):
                return self.cluster.ends(Partition(topic, each) for each in range(partitions))

        eventually(has_leaders, what=f"{topic} to be created")

    def start(self, *flags: str, command: Sequence[str] = SKETCHFIT, **env: str) -> Copy:
        """Start one more copy, without waiting for it."""
        port, log = free_port(), self.folder / f"{self.name}.{len(self.copies)}.log"
        arguments = ["run", str(self.path), "--metrics-port", str(port), *flags]
        self.copies.append(Copy([*command, *arguments], log, port, env))
        return self.copies[-1]

    def solver(self) -> Copy:
        def the_one():
            alive = (each for each in self.copies if each.process.poll() is None)
            return next((each for each in alive if each.metric("solver_active")), None)

        return eventually(the_one, what="a solver")

    def cli(self, command: str, *arguments: object, status: int = 0, stdin: str = ""):
        """Run `sketchfit COMMAND CONFIG ARGUMENTS...`, expecting this exit status."""
        full = [*SKETCHFIT, command, str(self.path), *map(str, arguments)]
        done = subprocess.run(full, input=stdin, capture_output=True, text=True)
        assert done.returncode == status, f"exit {done.returncode}: {done.stdout}{done.stderr}"
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def cli_here(self, command: str, *arguments: object, status: int = 0, stdin: str = ""):
        """As `cli`, without the cost of a process."""
        full = [command, str(self.path), *map(str, arguments)]
        done = CliRunner().invoke(sketchfit, full, stdin, catch_exceptions=False)
        assert done.exit_code == status, f"exit {done.exit_code}: {done.output}"
        return done

    def send(self, messages: Iterable[tuple], topic: str | None = None, **options) -> None:
        """Produce (key, value) pairs. A key may be an int, and a value a dict for JSON."""
        producer, errors = self.cluster.clients.producer(), []
        for key, value in messages:
            key = str(key) if isinstance(key, int) else key
            value = json.dumps(value) if isinstance(value, dict) else value
            while len(producer) > 50_000:
                producer.poll(0.05)
            producer.produce(
                topic or self.topic,
                value,
                key,
                on_delivery=lambda e, _: errors.append(e),
                **options,
            )
        assert producer.flush(60) == 0 and not any(errors), next(filter(None, errors), "timed out")

    def ends(self, *topics: str) -> dict[Partition, int]:
        described = self.cluster.describe(topics or self.config.input.topics)
        partitions = [each for facts in described.values() for each in facts.partitions]
        return self.cluster.ends(partitions, stable=True)

    def read(self, *topics: str) -> Iterator[Message]:
        """Every committed message that these topics hold now."""
        ends = self.ends(*topics)
        firsts = self.cluster.firsts(ends)
        unread = {each for each, end in ends.items() if end > firsts[each]}
        consumer = self.cluster.clients.reader()
        try:
            consumer.assign([TopicPartition(*each, firsts[each]) for each in unread])
            while unread:
                for message in consumer.consume(10_000, 0.1):
                    partition = Partition(message.topic(), message.partition())
                    if message.error() is None and message.offset() < ends[partition]:
                        yield message
                    if partition in unread and message.offset() + 1 >= ends[partition]:
                        unread.remove(partition)
        finally:
            consumer.close()

    def model(self) -> ModelMessage | None:
        return newest_model(self.cluster)[0]

    def models(self) -> list[ModelMessage]:
        return [
            ModelMessage.from_json(each.value()) for each in self.read(self.config.topics.models)
        ]

    def rejected(self) -> list[Message]:
        return list(self.read(self.config.topics.rejected))

    def caught_up(self, timeout: float = 90) -> ModelMessage:
        """Wait for a model that includes all of the input."""

        def current():
            with suppress(KafkaException):
                model, ends = self.model(), self.ends()
                reached = flat(model.offsets) if model else {}
                return all(reached.get(each, 0) == end for each, end in ends.items()) and model

        return eventually(current, timeout, "a model of all the input", interval=0.25)

    def exported(self) -> SketchState:
        self.cli_here("export", path := self.folder / f"{self.name}.sketch")
        return saved.load(path)

    def assert_holds(self, expected: SketchState) -> None:
        """The export less `expected` is zero, over a sample that is still well filled."""
        found = difference(self.exported(), expected)
        assert found.is_zero, found
        assert found.compared_rows >= min(expected.rows, expected.layout.capacity) // 3, found
