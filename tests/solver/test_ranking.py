"""What a model says of its AUC, average precision and calibration."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import average_precision_score, roc_auc_score

from sketchfit.solver import SolveOptions
from sketchfit.solver.estimators.sampled import sampled_rows
from sketchfit.solver.fit import fitted
from sketchfit.solver.judge import Predictions, calibration_error
from sketchfit.solver.objectives.folds import FOLDS, folds_of
from tests.solver.sketching import METHODS, Data, coefficients, normal, sketch, solved


def logits(data, point):
    return data.features @ point[:-1] + point[-1]


def test_the_figures_equal_scikit_learns_with_weights_and_ties():
    random = np.random.default_rng(0)
    scores, weights = random.integers(-4, 4, 500) * 1.0, random.exponential(size=500)
    labels = (random.random(500) < expit(scores)).astype(int)
    held_out, theirs = Predictions(scores, labels, weights), {"sample_weight": weights}
    assert held_out.auc == pytest.approx(roc_auc_score(labels, scores, **theirs))
    assert held_out.average_precision == pytest.approx(
        average_precision_score(labels, scores, **theirs)
    )
    shares, predicted, observed = np.array(
        [(each.share, each.predicted, each.observed) for each in held_out.calibration]
    ).T
    assert shares.sum() == pytest.approx(1, rel=1e-4) and (np.diff(predicted) > 0).all()
    assert shares @ observed == pytest.approx(np.average(labels, weights=weights), rel=1e-4)
    assert shares @ predicted == pytest.approx(np.average(expit(scores), weights=weights), rel=1e-4)


def test_one_step_comes_close_to_fitting_each_fold_afresh():
    snapshot = sketch(normal(600, 8, strength=0.5)).snapshot()
    fit, sampled = fitted(snapshot, SolveOptions(C=1)), sampled_rows(snapshot)
    data = Data(sampled.rows.toarray()[:, :-1], sampled.labels)
    folds, expected = folds_of(snapshot.keys[sampled.entries]), np.zeros(600)
    for fold in range(FOLDS):
        expected[folds == fold] = logits(data[folds == fold], data[folds != fold].reference(C=1))
    shift = np.abs(logits(data, coefficients(fit.model)) - expected).mean()
    assert np.abs(fit.held_out.logits - expected).mean() < shift / 10


@pytest.mark.parametrize(
    "settings",
    [{"updates": kind} for kind in ("cells", "upserts")] + [{"method": each} for each in METHODS],
    ids=str,
)
@pytest.mark.parametrize("intercept", [0, -5], ids=["even", "rare"])
def test_the_estimates_are_those_of_all_rows(settings, intercept):
    data = normal(100_000, intercept=intercept)
    model = solved(sketch(data, size=16384, **settings))
    scores, is_guarded = logits(data, coefficients(model)), "paper" not in model.method
    assert not model.exact
    # The paper's sample is uniform, and so holds few rows of a rare label.
    slack = 1 if is_guarded or not intercept else 4
    assert model.estimated_auc == pytest.approx(roc_auc_score(data.labels, scores), abs=slack / 100)
    assert model.estimated_average_precision == pytest.approx(
        average_precision_score(data.labels, scores), abs=slack * 0.03
    )


@pytest.mark.parametrize(("rows", "columns"), [(1000, 200), (400, 250)])
@pytest.mark.parametrize(
    "options", [{}, {"C": 1}, {"C": 0.2, "l1_ratio": 1}], ids=["free", "L2", "L1"]
)
def test_noise_that_was_learnt_by_heart_earns_nothing(rows, columns, options):
    data = normal(rows, columns, strength=0)
    model = solved(sketch(data), **options)
    assert roc_auc_score(data.labels, logits(data, coefficients(model))) > 0.7
    assert model.estimated_auc == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("updates", ["rows", "cells"])
def test_many_weak_columns_are_not_understated(updates):
    """Plain folds lose the calibration of the sample's weights, and here come out over 0.01 low."""
    data = normal(200_000, 60, strength=0.04)
    model = solved(sketch(data, size=16384, updates=updates))
    truth = roc_auc_score(data.labels, logits(data, coefficients(model)))
    assert model.estimated_auc == pytest.approx(truth, abs=0.005)


def test_a_sample_that_is_learnt_by_heart_is_not_overstated():
    data = normal(20_000, 150, strength=0.25)
    model = solved(sketch(data, size=512))
    assert (
        model.estimated_auc < roc_auc_score(data.labels, logits(data, coefficients(model))) + 0.03
    )


def test_calibration_shows_a_bend_that_the_line_misses_and_a_curve_mends():
    random = np.random.default_rng(0)
    values = random.normal(size=(50_000, 1))
    bent = 3 * np.maximum(values[:, 0], 0) - 2 + random.logistic(size=50_000) > 0
    state = sketch(Data(values, bent.astype(np.int8)), size=16384)
    line, curve = solved(state), solved(state, curves=True)
    assert calibration_error(line.calibration) > 0.05
    assert calibration_error(curve.calibration) < 0.02


def test_class_weights_change_the_model_and_not_the_yardstick():
    data = normal(5000, intercept=-3)
    plain, balanced = (solved(sketch(data), class_weight=each) for each in (None, "balanced"))
    assert balanced.estimated_average_precision == pytest.approx(
        plain.estimated_average_precision, abs=0.01
    )
    assert all(each.predicted > each.observed for each in balanced.calibration)
