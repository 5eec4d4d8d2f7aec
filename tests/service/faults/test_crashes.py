"""kill -9 at each step of a commit, a checkpoint and a publish."""

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.service.faults.rig import assert_killed, await_log
from tests.support.waiting import eventually

STEPS = {
    "commit": ["deltas.begin", "deltas.offsets", "deltas.commit", "deltas.done"],
    "checkpoint": ["checkpoints.commit", "checkpoints.done", "deltas.trim"],
    "publish": ["solve", "models.commit", "models.done"],
}


@pytest.mark.parametrize(
    ("work", "updates"), [("commit", "cells"), ("checkpoint", "rows"), ("publish", "rows")]
)
def test_a_kill_at_any_step_loses_and_doubles_nothing(make_rig, work, updates):
    rig = make_rig(input={"updates": updates})
    service = rig.service
    rig.flow()
    for step in STEPS[work]:
        copy, trap = rig.start_trapped()
        rig.assert_exact()
        await_log(copy, "this copy is the solver")
        await_log(copy, "folding ")
        trap.set(step, "kill")
        service.send([(step, "not json")])
        rig.flow()
        assert_killed(copy)
    rig.start()
    rig.assert_exact()
    assert sorted(each.key().decode() for each in service.rejected()) == sorted(STEPS[work])
    assert rig.rewinds() == 0  # transactions alone were enough


def test_records_of_many_chunks_survive_a_death_between_them_and_compaction(make_rig):
    rig = make_rig([f"x{n}" for n in range(60)], partitions=1, sketch={"size": 16384})
    service, checkpoints = rig.service, rig.topics.checkpoints
    compacted = {"cleanup.policy": "compact,delete", "retention.ms": "-1", "segment.ms": "100"}
    service.create_topic(checkpoints, 1, compacted | {"min.cleanable.dirty.ratio": "0"})
    service.send(rig.traffic.inserts(10_000))

    # It commits only when told to stop, so that the whole backlog makes one delta.
    service.configure(input={"commit_seconds": 3600})
    copy, trap = rig.start_trapped("--log-level", "debug")
    await_log(copy, "read to the end")
    trap.set("deltas.chunk", "kill")
    copy.stop()
    assert_killed(copy)
    copy = rig.start("--log-level", "debug")
    await_log(copy, "read to the end")
    copy.stop()

    service.configure(input={"commit_seconds": 0.2})
    copy, trap = rig.start_trapped()
    rig.assert_exact()
    eventually(lambda: rig.status()["checkpoint"]["bytes"] > 2_000_000, what="a large checkpoint")
    await_log(copy, "this copy is the solver")
    trap.set("checkpoints.chunk", "kill")
    rig.flow(100)
    assert_killed(copy)

    *_, last_whole = service.read(checkpoints)
    orphan = last_whole.offset() + 2  # after that checkpoint's commit marker

    def is_cleaned():
        service.send([(b"rolls the segment", b"")], checkpoints)
        return first_offset_from(service, checkpoints, orphan) > orphan

    assert service.cluster.end(checkpoints) > orphan
    eventually(is_cleaned, 90, "the cleaner to remove the orphaned chunk", interval=1)
    rig.start()
    rig.flow(100)
    rig.assert_exact()
    assert rig.rewinds() == 0  # so the earlier checkpoint was read


def first_offset_from(service, topic, offset):
    """The offset of the next message that is physically there, committed or not."""
    settings = {"group.id": service.name + ".probe", "isolation.level": "read_uncommitted"}
    consumer = Consumer(service.config.kafka | settings | {"enable.auto.commit": False})
    try:
        consumer.assign([TopicPartition(topic, 0, offset)])
        return consumer.poll(30).offset()
    finally:
        consumer.close()
