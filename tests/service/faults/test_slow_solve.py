"""A solve runs on a snapshot, and holds up nothing else. Here each is held until released."""

import re

from sketchfit_kafka.cli import status
from sketchfit_kafka.kafka.offsets import flat
from sketchfit_kafka.service import operations
from tests.service.faults.rig import await_log
from tests.support.waiting import eventually


def last_status(rig):
    """The solver's last status."""
    return operations.view_of(rig.service.cluster).status


def await_merge(rig):
    eventually(
        lambda: flat(last_status(rig).offsets) == rig.service.ends(), what="deltas to be added"
    )


def hold_a_solve(rig, **env):
    """Publish a model, then hold the solve of one more row. Return the copy and its trap."""
    rig.flow()
    copy, trap = rig.start_trapped(**env)
    rig.service.caught_up()
    trap.set("solve", "hold")
    rig.service.send(rig.traffic.inserts(1))
    trap.wait()
    return copy, trap


def release_and_hold_the_next(trap):
    trap.beside().set("solve", "hold")
    trap.release()
    trap.beside().wait()


def test_deltas_checkpoints_and_status_go_on_and_the_model_is_of_its_snapshot(rig, monkeypatch):
    monkeypatch.setattr(status, "_RECENT", status.timedelta(0))
    service = rig.service
    copy, trap = hold_a_solve(rig)
    before, offsets, rows = service.model(), service.ends(), len(rig.traffic.rows)

    rig.flow()
    assert rig.status()["halts"] == []
    await_merge(rig)
    # Deltas are trimmed once a checkpoint holds them.
    deltas = rig.topics.deltas
    end = service.cluster.end(deltas)
    rig.flow()
    eventually(lambda: service.cluster.first(deltas) >= end, what="a checkpoint")
    await_merge(rig)
    assert rig.status()["rows"] == len(rig.traffic.rows) != rows
    assert re.search(r"halted +no\n.*solve +running since", service.cli_here("status").stdout, re.S)
    assert service.model() == before and copy.get("/readyz") == (200, "ok\n")

    release_and_hold_the_next(trap)
    model = service.model()
    assert (model.version, flat(model.offsets), model.rows) == (before.version + 1, offsets, rows)
    trap.beside().release()
    rig.assert_exact()
    assert rig.status()["solving_since"] is None


def test_a_model_keeps_the_window_of_its_snapshot(make_rig):
    rig = make_rig(window={"seconds": 400, "panes": 4})
    service, start = rig.service, 1_700_000_000

    def send(count, time):
        service.send((id, row | {"time": time}) for id, row in rig.traffic.inserts(count))

    send(200, start)
    _, trap = rig.start_trapped()
    service.caught_up()
    trap.set("solve", "hold")
    send(1, start + 1)
    trap.wait()
    send(200, start + 1000)
    await_merge(rig)
    release_and_hold_the_next(trap)
    model = service.model()
    assert (model.window.end.timestamp(), model.rows) == (start + 1, 201)


def test_a_solve_that_ends_during_a_rewind_is_published_only_after_it(rig):
    service = rig.service
    copy, trap = hold_a_solve(rig)
    version, solves = service.model().version, copy.metric("solve_seconds_count")
    # The worker's next commit would end the rewind. Its trap must not release the solve's.
    trap.beside().set("deltas.begin", "hold")
    service.cli_here("rewind")
    copy.halted("rewinding")
    trap.release()
    eventually(lambda: copy.metric("solve_seconds_count") > solves)
    eventually(lambda: not last_status(rig).solving_since)
    assert service.model().version == version and last_status(rig).paused.name == "rewinding"
    trap.beside().release()
    rig.assert_exact()


def test_a_solve_that_ends_after_a_halt_is_not_published(rig):
    service = rig.service
    copy, trap = hold_a_solve(rig)
    version = service.model().version
    eventually(lambda: last_status(rig).solving_since)
    service.send((number, "not json") for number in range(1000))
    copy.halted("rejection_flood")
    trap.release()
    eventually(lambda: not last_status(rig).solving_since)
    assert service.model().version == version


def test_a_solve_from_before_a_refill_is_not_published(make_rig):
    rig = make_rig(input={"updates": "upserts"})
    service = rig.service
    service.send(rig.traffic.inserts(10_000))
    copy, trap = rig.start_trapped()
    service.caught_up()
    trap.set("solve", "hold")
    service.send(rig.traffic.inserts(1))
    trap.wait()
    version = service.model().version
    service.send((id, None) for id in range(1, 9502))
    await_log(copy, "refilled the sample")
    eventually(lambda: has_rewound(rig), what="the rewind to end")
    trap.release()
    model = service.caught_up()
    assert (model.version, model.rows, model.exact) == (version + 1, 500, True)


def has_rewound(rig):
    _, ledger = operations.ledger_of(rig.service.cluster)
    return ledger.epoch and not ledger.rewinding


def test_a_new_leader_waits_for_the_last_ones_solve_and_drops_its_model(rig):
    service = rig.service
    copy, trap = hold_a_solve(rig)
    version = service.model().version
    rig.flow()
    service.cli_here("rebuild", "--yes")
    await_log(copy, "this copy is the solver", times=2)
    await_merge(rig)
    assert service.model().version == version  # a second solve would not have been held
    trap.release()
    assert rig.assert_exact().version == version + 1


def test_a_fault_in_a_solve_ends_the_copy_even_if_its_leader_has_gone(rig):
    copy, trap = hold_a_solve(rig)
    rig.service.cli_here("rebuild", "--yes")
    await_log(copy, "this copy is the solver", times=2)
    trap.beside().set("solve.released", "fail")
    trap.release()
    assert copy.process.wait(60) == 1 and "RuntimeError: a fault in the solve" in copy.output()


def test_a_stop_leaves_a_slow_solve_behind_and_status_says_so(rig):
    copy, _ = hold_a_solve(rig)
    eventually(lambda: last_status(rig).solving_since)
    rig.flow()
    eventually(lambda: rig.group_offsets() == rig.service.ends())
    copy.stop()
    assert copy.process.returncode == 0 and "stopped in" in copy.output()
    assert flat(last_status(rig).offsets) == rig.service.ends()
    [cause] = rig.status(1)["halts"]
    assert cause["name"] == "stalled" and "the last solve did not finish" in cause["detail"]
    rig.start()
    rig.assert_exact()


def test_a_stop_publishes_the_running_solve_and_then_the_rest(rig):
    copy, trap = hold_a_solve(rig)
    version = rig.service.model().version
    rig.flow()
    eventually(lambda: rig.group_offsets() == rig.service.ends())
    copy.process.terminate()
    eventually(lambda: not rig.service.cluster.members(rig.service.name), what="the worker to stop")
    trap.release()
    assert copy.process.wait(60) == 0
    assert rig.assert_exact().version == version + 2
