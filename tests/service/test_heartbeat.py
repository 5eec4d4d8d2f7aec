from types import SimpleNamespace

from sketchfit_kafka.service.monitoring import heartbeat


def seconds_until_stopped(monkeypatch, share_of_a_core):
    clock = SimpleNamespace(now=0)
    time = SimpleNamespace(
        monotonic=lambda: clock.now, process_time=lambda: clock.now * share_of_a_core
    )
    monkeypatch.setattr(heartbeat, "time", time)
    watched = heartbeat.Heartbeat()
    while not watched.has_stopped(60):
        clock.now += 1
    return clock.now


def test_a_thread_that_computes_is_given_longer_than_one_that_waits(monkeypatch):
    assert seconds_until_stopped(monkeypatch, 0.001) == 61
    assert seconds_until_stopped(monkeypatch, 0.05) == 601
