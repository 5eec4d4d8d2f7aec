"""A service with its traffic, copies that can be trapped, and the check that ends every fault."""

import json
import os
import signal
import sys
import uuid
from itertools import pairwise
from pathlib import Path

from confluent_kafka import Producer, TopicPartition

from sketchfit_kafka.client.models import ModelMessage
from sketchfit_kafka.kafka.offsets import behind, flat
from sketchfit_kafka.service import operations
from tests.support.service import Copy, Deployment
from tests.support.traffic import Traffic
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[3]
# So that a dead copy is replaced, and its transaction ended, in seconds.
IMPATIENT = {
    "session.timeout.ms": 3000,
    "heartbeat.interval.ms": 300,
    "transaction.timeout.ms": 5000,
}


class Trap:
    """See `launcher` for the steps and actions."""

    def __init__(self, path: Path) -> None:
        self.path, self._sprung = path, path.with_suffix(".sprung")

    def beside(self) -> "Trap":
        """The copy's second trap, for a step that comes while this one holds."""
        return Trap(self.path.with_stem(f"{self.path.stem}-beside"))

    def set(self, step: str, action: str) -> None:
        self._sprung.unlink(missing_ok=True)
        (draft := self.path.with_suffix(".draft")).write_text(f"{step} {action}")
        draft.rename(self.path)

    def wait(self) -> None:
        eventually(self._sprung.exists, 90, "the trap to spring")

    def release(self) -> None:
        """Waits for the trap first, since one that sprang after its release would hold for ever."""
        self.wait()
        self._sprung.unlink()


class Rig:
    def __init__(self, service: Deployment) -> None:
        self.service = service
        self.topics = service.config.topics
        self.traffic = Traffic(service.config.settings.columns)

    def start(self, *flags: str) -> Copy:
        return self.start_trapped(*flags)[0]

    def start_trapped(self, *flags: str, first=(), **env: str) -> tuple[Copy, Trap]:
        """`first` is a step and an action, set before the copy starts."""
        trap = Trap(self.service.folder / f"{uuid.uuid4().hex}.trap")
        if first:
            trap.set(*first)
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
        command = [sys.executable, "-m", "tests.service.faults.launcher"]
        env |= {"TRAP": str(trap.path), "PYTHONPATH": path}
        return self.service.start(*flags, command=command, **env), trap

    def flow(self, count: int = 1000, **options) -> None:
        cells = self.service.config.settings.updates == "cells"
        self.service.send(self.traffic.mixed(count, cells=cells), **options)

    def assert_exact(self) -> ModelMessage:
        """Model and sketch hold just the rows that are left, and no model ever went back."""
        model = self.service.caught_up()
        self.assert_sketch()
        assert model.rows == len(self.traffic.rows)
        for earlier, later in pairwise(self.service.models()):
            assert earlier.version < later.version, "a version did not rise"
            assert not behind(flat(later.offsets), flat(earlier.offsets))
        return model

    def assert_sketch(self) -> None:
        self.service.assert_holds(self.traffic.sketch(self.service.config.settings))

    def rewinds(self) -> int:
        return operations.view_of(self.service.cluster).status.epoch

    def status(self, expected_exit: int = 0) -> dict:
        return json.loads(self.service.cli_here("status", "--json", status=expected_exit).stdout)

    def group_offsets(self) -> dict:
        return operations.group_offsets(self.service.cluster)

    def trim_to_end(self, topic: str) -> None:
        """What retention does, at once."""
        ends = [TopicPartition(*each, end) for each, end in self.service.ends(topic).items()]
        for future in self.service.admin.delete_records(ends).values():
            future.result()

    def delete_topic(self, topic: str) -> None:
        cluster = self.service.cluster
        cluster.delete([topic])
        eventually(lambda: not cluster.describe([topic]), what=f"{topic} to be deleted")

    def transaction(self, topic: str, messages: list[tuple], partition: int = 0):
        """A producer whose transaction holds these messages, stored and still open."""
        servers = self.service.config.kafka["bootstrap.servers"]
        producer = Producer(
            {
                "bootstrap.servers": servers,
                "transactional.id": uuid.uuid4().hex,
                "transaction.timeout.ms": 120_000,
            }
        )
        producer.init_transactions(60)
        producer.begin_transaction()
        for key, value in messages:
            producer.produce(topic, json.dumps(value), str(key), partition)
        assert producer.flush(60) == 0
        return producer


def assert_killed(copy: Copy) -> None:
    assert copy.process.wait(90) == -signal.SIGKILL, copy.output()


def await_log(copy: Copy, text: str, times: int = 1) -> None:
    copy.wait_until(lambda: copy.output().count(text) >= times, f"{text!r} in the log", 90)


def await_shares(copies: list[Copy], partitions: int) -> None:
    """Wait until each of these copies folds its share of the partitions."""

    def shares():
        return [each.get("/metrics")[1].count("lag_messages{") for each in copies]

    eventually(lambda: set(shares()) == {partitions // len(copies)}, 90, "an even share")
