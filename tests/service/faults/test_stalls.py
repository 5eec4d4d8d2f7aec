"""When input waits and nothing advances, something says so, and why."""

from sketchfit_kafka.cli import status
from sketchfit_kafka.service import diagnosis
from tests.support.waiting import eventually


def test_a_hung_solver_fails_its_probe_and_hands_over(rig):
    rig.flow()
    hung, trap = rig.start_trapped(STUCK_SECONDS="5")
    rig.service.caught_up()
    trap.set("solve", "hold")
    rig.flow()
    trap.wait()
    eventually(
        lambda: "the solver has not moved" in hung.get("/healthz")[1], 90, "/healthz to fail"
    )
    assert hung.get("/healthz")[0] == 503
    rig.start()
    rig.assert_exact()

    trap.release()
    eventually(lambda: hung.get("/healthz")[0] == 200)
    rig.flow()
    rig.assert_exact()


def test_status_tells_stuck_workers_from_a_stuck_solver(rig, monkeypatch):
    monkeypatch.setattr(status, "_RECENT", status.timedelta(0))
    monkeypatch.setattr(diagnosis, "_WATCH_SECONDS", 0.5)
    rig.flow()
    _, trap = rig.start_trapped()
    blame = {"input.read": "the workers commit none", "deltas.read": "the solver adds"}
    for step, blamed in blame.items():
        rig.service.caught_up()
        assert rig.status()["halts"] == []
        trap.set(step, "hold")
        rig.flow()
        trap.wait()
        if step == "deltas.read":
            eventually(lambda: rig.group_offsets() == rig.service.ends())
        [cause] = rig.status(1)["halts"]
        assert cause["name"] == "stalled" and blamed in cause["detail"]
        trap.release()
