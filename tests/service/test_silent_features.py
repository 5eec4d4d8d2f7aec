"""A feature that quietly goes wrong, on real Kafka."""

import pytest

from tests.support.waiting import eventually

FEATURES = [{"name": "spend", "fill": 0}, {"name": "plan", "values": ["basic", "premium"]}]


def events(numbers):
    """The producer calls spend otherwise, and pads a tenth of the plans."""
    for number in numbers:
        plan = ("basic", "premium")[number % 2] + "\u00a0" * (number % 10 == 0)
        yield number, {"spend_usd": number % 7, "plan": plan, "label": number % 3 == 0}


def test_the_model_and_the_metrics_tell_of_it_and_a_restart_forgets_nothing(deploy):
    service = deploy(FEATURES, input={"format": "flat", "label": "label"})
    copy = service.start()
    service.send(events(range(1000)))
    missing, near, skill = service.caught_up().warnings
    assert "no better than guessing" in skill
    assert "'spend' is missing from 100%" in missing and "'spend_usd'" in missing
    assert r"% of the rows ('basic\xa0' for 'basic')" in near
    eventually(lambda: copy.metric("feature_rows_total") == 1000, what="the rows to be counted")
    assert copy.metric("feature_missing_total", feature="spend") == 1000
    assert copy.metric("feature_other_total", feature="plan") == 100
    assert copy.metric("feature_missing_share", feature="spend") == 1
    assert copy.metric("feature_other_share", feature="plan") == pytest.approx(0.1)
    copy.stop()

    service.start()
    service.send([(1000, {"spend": 1, "plan": "premium", "label": 0})])
    missing, near, skill = service.caught_up().warnings
    assert "'spend_usd'" in missing and r"'basic\xa0'" in near
