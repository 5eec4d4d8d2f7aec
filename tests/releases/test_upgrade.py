"""A release runs a service on real Kafka, and today's code takes it over."""

import json
from itertools import product

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from tests.releases.release import FIRST, FORMAT_2_RELEASES
from tests.releases.services import KINDS, History
from tests.support.processes import run
from tests.support.waiting import eventually

# So that a killed copy is replaced sooner. This is the least that a broker allows by default.
QUICK_TAKEOVER = {"session.timeout.ms": 6000}


@pytest.fixture
def released(release, tmp_path_factory):
    """The release's `sketchfit` command."""
    return [*release.unpack(tmp_path_factory.mktemp("release")), "sketchfit_kafka"]


def tried_as(first, later):
    """Run a test on the first release and on the later ones, each as these kinds of service."""
    cases = [*product([FIRST], first), *product(FORMAT_2_RELEASES, later)]
    return pytest.mark.parametrize(("release", "kind"), cases, ids=str)


def assert_versions_rise(service):
    versions = [each.version for each in service.models()]
    assert versions == sorted(set(versions))


@tried_as(first=["rows", "cells-window"], later=["cells-window", "upserts-window", "curves"])
def test_todays_code_carries_on_from_a_killed_release(deploy, released, kind):
    service, history = deploy(**KINDS[kind], kafka=QUICK_TAKEOVER), History(kind)
    service.configure(sketch={"size": 1024, "checkpoint_seconds": 3600})
    for _ in range(3):
        service.send(history.next_pane(1500))
    old = service.start(command=released)
    service.caught_up()
    old.stop()  # which leaves a checkpoint; the next copy adds only deltas
    old = service.start(command=released)
    service.send(history.next_pane(1500))
    service.caught_up()
    # What the release folded can now come only from what it stored.
    folded = [TopicPartition(*partition, end) for partition, end in service.ends().items()]
    admin = AdminClient({"bootstrap.servers": service.config.kafka["bootstrap.servers"]})
    for deleted in admin.delete_records(folded).values():
        deleted.result(30)
    service.send(history.next_pane(1500))
    old.kill()

    service.start()
    service.send(history.next_pane(1500))
    service.caught_up()
    service.assert_holds(history.sketch(service.config.settings))
    assert_versions_rise(service)


@tried_as(first=["rows"], later=["rows", "upserts", "curves"])
def test_old_and_new_copies_work_together_and_an_upgrade_can_be_undone(deploy, released, kind):
    service, history = deploy(**KINDS[kind]), History(kind)
    service.configure(sketch={"size": 1024})

    def assert_both_fold(solver, worker):
        def has_shared_a_pane():
            before = [each.metric("messages_total") for each in (solver, worker)]
            service.send(history.next_pane(1000))
            service.caught_up()
            after = [each.metric("messages_total") for each in (solver, worker)]
            return all(now > then for now, then in zip(after, before, strict=True))

        eventually(has_shared_a_pane, what="both copies to fold")
        service.assert_holds(history.sketch(service.config.settings))

    old = service.start(command=released).ready()
    assert service.solver() is old
    new = service.start().ready()
    assert_both_fold(old, new)

    old.stop()
    assert service.solver() is new
    old = service.start(command=released).ready()
    assert_both_fold(new, old)
    newest = json.loads(run([*released, "model", str(service.path), "--json"]))
    assert newest["coefficients"] == service.model().coefficients
    assert bool(newest.get("curves")) == bool(newest.get("crosses")) == (kind == "curves")
    assert "which is not ours" not in old.output()  # so it could read every control record

    new.stop()
    service.send(history.next_pane(1000))
    service.caught_up()
    service.assert_holds(history.sketch(service.config.settings))
    assert_versions_rise(service)
