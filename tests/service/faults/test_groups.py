"""Copies that join, leave, freeze or hang."""

import threading
from contextlib import contextmanager

import pytest

from sketchfit import SketchfitError
from tests.service.faults.rig import IMPATIENT, await_log, await_shares
from tests.support.waiting import eventually

EVICTING = IMPATIENT | {"max.poll.interval.ms": 3000}


@contextmanager
def under_load(rig):
    stop = threading.Event()

    def pour():
        while not stop.wait(0.1):
            rig.flow(100)

    pourer = threading.Thread(target=pour)
    pourer.start()
    try:
        yield
    finally:
        stop.set()
        pourer.join()


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_scaling_from_one_copy_to_three_and_back_under_load(make_rig, protocol):
    rig = make_rig(partitions=6, kafka={"group.protocol": protocol})
    service = rig.service
    with under_load(rig):
        first = rig.start().ready()
        eventually(service.model, what="a model")
        copies = [first, rig.start(), rig.start()]
        await_shares(copies, 6)
        eventually(lambda: all(each.ready().metric("messages_total") for each in copies))
        for copy in copies[:2]:
            copy.stop()
            assert copy.process.returncode == 0
        await_shares(copies[2:], 6)
    rig.assert_exact()
    assert rig.rewinds() == 0


def test_a_copy_that_is_stopped_commits_what_it_has_read_before_it_leaves(make_rig):
    rig = make_rig(partitions=1, input={"commit_seconds": 60})
    copy, trap = rig.start_trapped(first=("input.read", "note"))
    await_log(copy, "folding")
    rig.flow(1)
    trap.wait()
    copy.stop()
    assert copy.process.returncode == 0, copy.output()
    assert rig.group_offsets() == rig.service.ends()


def test_the_new_protocol_refuses_classic_settings_and_a_spare_copy_is_ready(make_rig):
    rig = make_rig(partitions=1, kafka={"group.protocol": "consumer"})
    rig.start().ready()
    assert rig.start().ready().metric("lag_messages") is None
    for setting, value in [
        ("session.timeout.ms", 9000),
        ("partition.assignment.strategy", "range"),
    ]:
        with pytest.raises(SketchfitError, match=f"cannot set '{setting}'"):
            rig.service.configure(kafka={"session.timeout.ms": None, setting: value})


@pytest.mark.parametrize("step", ["deltas.begin", "deltas.commit", "models.begin"])
def test_a_frozen_copy_is_replaced_then_fenced_and_rejoins(rig, step):
    service = rig.service
    rig.flow()
    frozen, trap = rig.start_trapped()
    service.caught_up()
    trap.set(step, "freeze")
    service.send([(0, "not json")])
    rig.flow()
    trap.wait()
    successor = rig.start()
    for _ in range(2):
        rig.flow()
        rig.assert_exact()

    frozen.thaw()
    await_shares([frozen, successor], 4)
    rig.flow()
    rig.assert_exact()
    assert (rig.rewinds(), len(service.rejected())) == (0, 1), "a late write was kept"
    await_log(frozen, "fenced as a worker" if "deltas" in step else "fenced as the solver")
    eventually(lambda: sum(c.ready().metric("solver_active") for c in (frozen, successor)) == 1)


def test_a_batch_that_returns_after_its_partitions_have_moved_is_not_folded(make_rig):
    rig = make_rig(kafka=EVICTING)
    service = rig.service
    rig.flow()
    hung, trap = rig.start_trapped(STUCK_SECONDS="5")
    service.caught_up()
    trap.set("input.read", "hold")
    rig.flow()
    trap.wait()
    successor = rig.start()
    rig.assert_exact()
    hung.halted("stalled")
    assert hung.get("/healthz")[0] == 503

    trap.release()
    await_shares([hung, successor], 4)
    rig.flow()
    rig.assert_exact()
    assert rig.rewinds() == 0
    assert hung.ready().get("/healthz")[0] == 200


def test_folding_goes_on_through_a_restore_and_a_solve_that_outlast_the_poll_interval(make_rig):
    rig = make_rig(kafka=EVICTING)
    service = rig.service
    rig.flow()
    earlier = rig.start()
    service.caught_up()
    earlier.stop()

    copy, trap = rig.start_trapped(first=("checkpoints.read", "hold"))
    for next_step in ("solve", "nowhere"):
        trap.wait()
        version, commits = service.model().version, copy.metric("commit_seconds_count")
        # Commits are 0.2 s apart at least, so 20 of them outlast the interval.
        with under_load(rig):
            eventually(lambda n=commits: copy.metric("commit_seconds_count") > n + 20, 90)
        eventually(lambda: rig.group_offsets() == service.ends())
        assert service.model().version == version
        assert copy.get("/readyz") == (200, "ok\n")
        trap.set(next_step, "hold")
    rig.assert_exact()
    assert copy.output().count("this copy is the solver") == 1
