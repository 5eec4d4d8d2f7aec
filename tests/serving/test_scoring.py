"""One event and a whole table score alike, whatever terms the model has."""

import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.special import logit

from sketchfit import Feature, SketchfitError
from sketchfit.terms.axis import Axis
from sketchfit.terms.tables import Cross, Curve
from sketchfit_kafka.client.events import EventScorer
from sketchfit_kafka.client.models import ModelMessage, encode_model
from tests.serving.shaped import AGE, events, shaped_model

SMALL = replace(
    shaped_model(absent_is_zero=True),
    intercept=0,
    features=(Feature("x"), Feature("y"), Feature("plan", values=("pro",))),
    coefficients={"x": 0, "y": 0, "plan=pro": 0, "plan=<other>": 0},
    curves=(Curve("x", (-1, 1, 3), (-2, 0, 4)),),
    crosses=(
        Cross((Axis("x", (0, 2)), Axis("y", (0, 4))), ((0, 1), (2, 7))),
        Cross((Axis("plan", columns=("plan=pro",)), Axis("y", (0, 1))), ((0.25, 0.5),)),
    ),
)


@pytest.mark.parametrize(
    ("event", "log_odds"),
    [
        ({"x": 1, "y": 1, "plan": "new"}, 0 + (0.75 * 1 + 0.25 * 4)),
        ({"x": 2, "y": 0, "plan": "pro"}, 2 + 2 + 0.25),
        ({"x": 1e18, "y": 1e18, "plan": "pro"}, 4 + 7 + 0.5),
        ({"x": -1e18, "y": -1e18, "plan": "new"}, -2),
        ({"y": 2}, -1 + 0.5),
    ],
)
def test_sums_worked_by_hand(event, log_odds):
    assert logit(EventScorer(SMALL).probability(event)) == pytest.approx(log_odds)


def test_an_event_scores_as_its_row_of_a_table_does():
    model = ModelMessage.from_json(encode_model(shaped_model()))
    singly = list(map(EventScorer(model).probability, events()))
    columns = {name: [event[name] for event in events()] for name in events()[0]}
    assert model.format == 2 and np.std(singly) > 0.1
    assert model.probabilities(events()) == pytest.approx(singly, rel=1e-12)
    assert model.probabilities(columns) == pytest.approx(singly, rel=1e-12)


@pytest.mark.parametrize("missing", [math.nan, np.float32("nan"), None, ""])
def test_every_spelling_of_missing_takes_the_fill(missing):
    score, event = EventScorer(shaped_model()).probability, events()[0]
    assert score(event | {"spend": missing}) == score(event | {"spend": 1})
    assert score(event | {"plan": missing}) == score(event | {"plan": "pro"})


def test_fields_are_found_as_the_service_finds_them():
    score, event = EventScorer(shaped_model()).probability, events()[0] | {"user.age": 50}
    rest = {name: value for name, value in event.items() if name != "user.age"}
    assert score(rest) != score(event)
    for spelt in (
        {"USER.AGE": 50},
        {"user": {"age": 50}},
        {"User": {"Age": {"double": 50}}},
        {"user": '{"age": "50"}'},
        {"User.Age": 50, "user": {"age": 20}},
    ):
        assert score(rest | spelt) == score(event)


def test_huge_log_odds_do_not_overflow():
    scorer = EventScorer(replace(SMALL, coefficients=SMALL.coefficients | {"y": 1}))
    assert [scorer.probability({"y": y}) for y in (-1e18, 1e18)] == [0, 1]


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_curve_does_not_hide_a_bad_value_in_an_array(value):
    model = replace(SMALL, features=SMALL.features[:2], crosses=())
    with pytest.raises(SketchfitError, match="row 1"):
        model.probabilities(np.array([[1, 1], [value, 1]]))


@pytest.mark.parametrize(
    "axis",
    [
        Axis("unknown", (0, 1)),
        Axis("plan", (0, 1)),
        Axis("spend", columns=("spend", "balance")),
        Axis("plan", columns=("plan=pro", "shop#0")),
        Axis("plan", columns=("plan=pro", "plan=pro")),
    ],
)
def test_a_cross_that_does_not_fit_the_features_is_refused(axis):
    model = replace(shaped_model(), crosses=(Cross((AGE, axis), ((0, 0),) * len(AGE)),))
    with pytest.raises(SketchfitError, match="does not fit its features"):
        EventScorer(model)
