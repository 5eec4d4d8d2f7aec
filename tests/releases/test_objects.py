"""Users keep classifiers and models with joblib or pickle, which name classes by their modules.

sketchfit never unpickles what users give it. These samples are our own, written by `objects.py`.
"""

import json

import joblib
import pytest

from sketchfit import Model
from sketchfit_kafka import ModelMessage
from tests.releases import objects
from tests.releases.objects import CURVED_LABELS, IDS, LABELS, ROWS
from tests.releases.release import every_format_2_release, every_release

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def load(release, name):
    return joblib.load(release.samples / "objects" / f"{name}.joblib")


@every_release
def test_a_saved_sketch_holds_its_rows(release):
    found = load(release, "sketch").diff(objects.sketch())
    assert found.is_zero and found.compared_rows == len(IDS)


@every_release
@pytest.mark.parametrize(("name", "kind"), [("model", Model), ("message", ModelMessage)])
def test_a_saved_model_still_scores(release, name, kind):
    model, expected = load(release, name), objects.sketch().solve().probabilities(ROWS)
    assert type(model) is kind and model.probabilities(ROWS) == pytest.approx(expected, abs=1e-4)


@every_release
def test_a_saved_classifier_predicts_and_goes_on_learning(release):
    old, new = load(release, "classifier"), objects.classifier()
    assert old.get_params() == new.get_params()
    assert old.predict_proba(ROWS) == pytest.approx(new.predict_proba(ROWS), abs=1e-4)
    for each in (old, new):
        each.partial_fit(ROWS[:30], 1 - LABELS[:30]).forget(ROWS[:5], LABELS[:5], ids=IDS[:5])
    assert old.coef_ == pytest.approx(new.coef_, abs=1e-4)


@every_release
def test_what_was_saved_predicts_as_it_did_in_its_release(release):
    figures = json.loads((release.samples / "objects" / "probabilities.json").read_text())
    assert {"model", "message", "classifier"} <= figures.keys()
    for name, expected in figures.items():
        assert objects.probabilities(load(release, name)) == pytest.approx(expected, rel=1e-9), name


@every_format_2_release
def test_a_saved_sketch_of_upserts_holds_its_rows_and_takes_more(release):
    old, new = load(release, "upserts-sketch"), objects.upserts_sketch()
    for each in (old, new):
        each.upsert(ROWS[:30], 1 - LABELS[:30], ids=IDS[:30])
    found = old.diff(new)
    assert found.is_zero and found.compared_rows == len(IDS)


@every_format_2_release
@pytest.mark.parametrize(("name", "kind"), [("model", Model), ("message", ModelMessage)])
def test_a_saved_model_keeps_its_curves_and_crosses(release, name, kind):
    model = load(release, f"curved-{name}")
    assert type(model) is kind and [each.feature for each in model.curves] == ["x"]
    assert [each.features for each in model.crosses] == [("x", "plan")]


@every_format_2_release
def test_a_saved_classifier_with_curves_goes_on_learning(release):
    old, new = load(release, "curved-classifier"), objects.curved_classifier()
    assert old.get_params() == new.get_params() and old.model_.curves and old.model_.crosses
    for each in (old, new):
        each.partial_fit(ROWS[:30], CURVED_LABELS[:30])
    assert old.predict_proba(ROWS) == pytest.approx(new.predict_proba(ROWS), abs=1e-4)
