"""Every client, over TLS with SASL/SCRAM, under the settings and ACLs of docs/security.md."""

import json
import os
import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from sketchfit import SketchfitError
from sketchfit.core.difference import difference
from sketchfit.storage import saved
from sketchfit_kafka import ModelReader, UpdateWriter
from tests.support.processes import free_port
from tests.support.secure_broker import Acl, constant_case
from tests.support.service import SKETCHFIT, Copy, toml
from tests.support.traffic import Traffic
from tests.support.waiting import eventually

PAGE = (Path(__file__).parents[2] / "docs" / "security.md").read_text()
KAFKA = tomllib.loads(re.search(r"```toml\n([^`]*)```", PAGE)[1])["kafka"]
ROLES = ("service", "operator", "scorer", "writer", "newcomer")
MANAGING = ("CREATE", "DELETE", "DESCRIBE_CONFIGS")
VARIABLES = {
    "KAFKA_SERVERS": "bootstrap.servers",
    "KAFKA_USER": "sasl.username",
    "KAFKA_PASSWORD": "sasl.password",
    "KAFKA_CA_FILE": "ssl.ca.location",
}


def documented_acls(role, service):
    rows = re.findall(rf"^\| {role} \| (\w+) \| (`<.*?) \| (.*?) \|$", PAGE, re.MULTILINE)
    return [
        Acl(
            constant_case(kind),
            name.replace("<name>", service.name).replace("<input>", service.topic),
            constant_case(operation),
        )
        for kind, names, operations in rows
        for name in re.findall("`(.*?)`", names)
        for operation in operations.split(", ")
    ]


class User:
    """Runs commands with one login, which the settings file takes from the environment."""

    def __init__(self, broker, service, role, acls=None):
        self.name = f"{service.name}-{role}"
        self.acls = documented_acls(role, service) if acls is None else acls
        self.properties = broker.add_user(self.name, self.acls)
        self.printed = ""
        self._service = service
        self.settings = service.folder / f"{role}.toml"
        # librdkafka's debug lines are the likeliest place for a secret to show.
        kafka = KAFKA | {"debug": "conf,security,broker"}
        secured = "\n".join(f"{toml(key)} = {toml(value)}" for key, value in kafka.items())
        text = re.sub(r'"bootstrap.servers" = .*', lambda _: secured, service.path.read_text())
        self.settings.write_text(text)

    @property
    def env(self):
        return {variable: self.properties[name] for variable, name in VARIABLES.items()}

    def run(self, *arguments, status=0):
        command = [*SKETCHFIT, *map(str, arguments)]
        done = subprocess.run(command, env=os.environ | self.env, capture_output=True, text=True)
        self.printed += done.stdout + done.stderr
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr[-3000:]
        return done

    def start(self):
        port, service = free_port(), self._service
        command = [*SKETCHFIT, "run", str(self.settings), "--metrics-port", str(port)]
        log = service.folder / f"{self.name}.log"
        service.copies.append(Copy([*command, "--log-level", "debug"], log, port, self.env))
        return service.copies[-1]


@pytest.fixture
def service(deploy, broker, name):
    """Seen through the broker's open listener. The input is outside the service's prefix."""
    return deploy(servers=broker.bootstrap_servers, input={"topics": [f"input-{name}"]})


def write_csv(path, inserts):
    lines = (
        ",".join(map(str, [row_id, row["label"], *(row["features"].get(n, 0) for n in "abc")]))
        for row_id, row in inserts
    )
    path.write_text("id,y,a,b,c\n" + "\n".join(lines))


def test_the_documented_acls_are_enough_and_each_is_used(broker, service, tmp_path):
    runner, operator, scorer, writer, newcomer = users = [User(broker, service, r) for r in ROLES]
    copy, traffic, topics = runner.start(), Traffic(), service.config.topics

    write_csv(tmp_path / "rows.csv", traffic.inserts(500))
    writer.run("send", writer.settings, tmp_path / "rows.csv", "--label=y", "--id=id", "--atomic")
    service.send([(None, b"not JSON")])
    with UpdateWriter(writer.properties, service.topic) as updates:

        def trimmed():
            [(row_id, row)] = traffic.inserts(1)
            updates.insert(row["features"], row["label"], id=row_id)
            return service.cluster.first(topics.deltas) and service.cluster.first(
                topics.checkpoints
            )

        copy.ready()
        eventually(trimmed, 90, "old deltas and checkpoints to be trimmed")
        offsets = updates.flush()
    with ModelReader(scorer.properties, service.name) as models:
        assert models.wait(offsets).rows == len(traffic.rows)
    assert len(service.rejected()) == 1

    printed = scorer.run("model", scorer.settings, "--json").stdout
    assert json.loads(printed)["rows"] == len(traffic.rows)
    assert service.topic in operator.run("status", operator.settings).stdout
    operator.run("export", operator.settings, sketch := tmp_path / "exported")
    assert difference(saved.load(sketch), traffic.sketch(service.config.settings)).is_zero
    flags = [f"-X{key}={value}" for key, value in newcomer.properties.items()]
    started = newcomer.run(
        "init", f"--topic={service.topic}", "--name", service.name, "-o-", *flags
    )
    assert sorted(tomllib.loads(started.stdout)["input"]["features"]) == ["a", "b", "c"]

    metrics = copy.get("/metrics")[1]
    copy.stop()
    assert copy.process.returncode == 0
    runner.run("rewind", runner.settings)
    runner.run("rebuild", runner.settings, "--yes")

    for user in users:
        decisions = broker.decisions(user.name)
        assert [each for each in decisions if not each.allowed] == []
        assert [acl for acl in user.acls if not any(map(acl.covers, decisions))] == [], user.name

    ours = service.read(*vars(topics).values())
    shown = [copy.output(), metrics, *(user.printed for user in users)]
    shown += [repr((each.key(), each.value(), each.headers())) for each in ours]
    assert "SCRAM-SHA-512" in copy.output()
    for user in users:
        assert not any(user.properties["sasl.password"] in text for text in shown)


def test_fewer_rights_with_unmanaged_topics_on_the_new_group_protocol(broker, service):
    service.configure(output={"manage_topics": False}, kafka={"group.protocol": "consumer"})
    for topic in vars(service.config.topics).values():
        service.create_topic(topic)
    acls = [acl for acl in documented_acls("service", service) if acl.operation not in MANAGING]
    runner = User(broker, service, "service", acls)
    runner.start()
    service.send(Traffic().inserts(200))
    assert service.caught_up().rows == 200
    assert all(each.allowed for each in broker.decisions(runner.name))


def test_failures_name_the_cause_and_no_secret(broker, service):
    outsider = User(broker, service, "outsider", acls=[])
    assert (
        "ACLs in docs/security.md"
        in outsider.run("run", outsider.settings, "--metrics-port=0", status=2).stderr
    )
    with pytest.raises(SketchfitError, match="ACLs"):
        UpdateWriter(outsider.properties, service.topic)
    with pytest.raises(SketchfitError, match="ACLs"):
        ModelReader(outsider.properties, service.name)

    untrusting = {k: v for k, v in outsider.properties.items() if k != "ssl.ca.location"}
    with pytest.raises(SketchfitError, match="certificate verify failed") as raised:
        UpdateWriter(untrusting, service.topic)
    assert outsider.properties["sasl.password"] not in f"{outsider.printed}{raised.value}"
