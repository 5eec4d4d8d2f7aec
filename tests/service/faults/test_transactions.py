"""Transactions that are torn, of unknown outcome, aborted or left open."""

import pytest

from tests.service.faults.rig import await_log
from tests.support.traffic import Traffic
from tests.support.waiting import eventually


def test_the_offset_check_catches_a_torn_transaction(rig):
    service = rig.service
    rig.flow()
    copy, trap = rig.start_trapped()
    service.caught_up()
    tears = [("deltas.begin", "lose"), ("deltas.begin", "repeat"), ("deltas.offsets", "lose")]
    for count, tear in enumerate(tears, 1):
        trap.set(*tear)
        rig.flow()
        trap.wait()
        eventually(lambda: rig.group_offsets() == service.ends())
        rig.flow()
        rig.assert_exact()
        await_log(copy, f"epoch {count}: a delta covers offsets")
    assert copy.ready().metric("deltas_total", outcome="discarded") >= len(tears)


def test_a_lost_delta_is_missed_even_if_no_more_input_comes(make_rig):
    rig = make_rig(partitions=1)
    rig.flow()
    _, trap = rig.start_trapped()
    rig.service.caught_up()
    trap.set("deltas.begin", "lose")
    rig.flow(1)
    rig.assert_exact()
    assert rig.rewinds() == 1


def test_a_damaged_delta_or_checkpoint_is_folded_again(rig):
    service = rig.service
    rig.flow()
    copy, trap = rig.start_trapped()
    service.caught_up()
    trap.set("deltas.begin", "damage")
    rig.flow()
    rig.assert_exact()
    await_log(copy, "is damaged: its checksum does not match")

    copy.stop()
    service.configure(sketch={"checkpoint_seconds": 3600})
    copy, trap = rig.start_trapped()
    rig.flow()
    last = service.caught_up()
    trap.set("checkpoints.begin", "damage")
    copy.stop()
    trap.wait()
    assert "must be folded again" in service.cli_here("export", "unused", status=2).stderr
    copy = rig.start()
    rig.flow()
    assert rig.assert_exact().version > last.version
    await_log(copy, "is damaged, and is passed over")


@pytest.mark.parametrize("step", ["commit", "done"])
def test_a_commit_whose_outcome_is_unknown_is_settled_by_reading_it_back(rig, step):
    rig.flow()
    _, trap = rig.start_trapped()
    rig.service.caught_up()
    for role in ("deltas", "models", "checkpoints"):
        trap.set(f"{role}.{step}", "time_out")
        rig.flow()
        trap.wait()
        rig.assert_exact()
    assert rig.rewinds() == 0


def test_a_commit_that_never_returns_is_left_behind_and_fenced(rig):
    rig.flow()
    copy, trap = rig.start_trapped()
    rig.service.caught_up()
    trap.set("deltas.offsets", "hold")
    rig.flow()
    trap.wait()
    rig.assert_exact()
    trap.release()
    rig.flow()
    rig.assert_exact()
    assert rig.rewinds() == 0
    copy.ready()


def test_a_small_commit_of_the_solver_is_not_given_the_time_of_a_checkpoint(make_rig):
    rig = make_rig(kafka={})
    rig.flow()
    copy, trap = rig.start_trapped()
    rig.service.caught_up()
    trap.set("models.commit", "hold")
    rig.flow()
    trap.wait()
    # Until its transaction timed out, a minute later, this would say nothing.
    copy.wait_until(lambda: "a commit never returned" in copy.output(), "the solver to give up", 50)
    rig.assert_exact()
    trap.release()


def test_no_model_is_published_past_a_dead_writers_open_transaction(rig):
    service = rig.service
    rig.flow()
    copy = rig.start()
    last = service.caught_up()
    copy.kill()
    dead = rig.transaction(rig.topics.deltas, [(0, "half a delta")])
    rig.flow()
    copy = rig.start()
    eventually(lambda: rig.group_offsets() == service.ends(), 90)
    assert rig.topics.deltas in copy.halted("open_transaction")
    assert service.model() == last
    dead.abort_transaction(60)
    assert rig.assert_exact().version == last.version + 1

    # Also when the solver has seen nothing new, and so has no reason to look.
    copy.ready()
    dead = rig.transaction(rig.topics.deltas, [(0, "half a delta")])
    rig.flow()
    copy.halted("open_transaction")
    dead.abort_transaction(60)
    rig.assert_exact()


def test_logs_that_end_in_markers_and_aborted_batches(make_rig):
    rig = make_rig(partitions=3)
    service, never = rig.service, Traffic(seed=1).inserts(50)
    for partition in (0, 1):
        rig.transaction(service.topic, rig.traffic.inserts(200), partition).commit_transaction(60)
    for partition in (1, 2):
        rig.transaction(service.topic, never, partition).abort_transaction(60)
    undecided = rig.transaction(service.topic, never)
    copy = rig.start()
    rig.assert_exact()
    undecided.abort_transaction(60)
    eventually(lambda: sum(service.ends().values()) == 2 * 201 + 3 * 51)
    rig.assert_exact()
    copy.stop()

    for topic in (rig.topics.deltas, rig.topics.checkpoints, rig.topics.control, rig.topics.models):
        rig.transaction(topic, never).abort_transaction(60)
    copy = rig.start()
    await_log(copy, "this copy is the solver, with 400 rows")
    eventually(lambda: copy.ready().metric("lag_messages") == 0)
    assert rig.status()["lag"] == 0
    rig.assert_exact()
