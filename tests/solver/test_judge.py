"""What a model says of its loss, AUC, average precision and calibration on new rows."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, log_loss, roc_auc_score

from sketchfit import Feature, Sketch
from sketchfit.solver import SolveOptions
from sketchfit.solver.estimators.guarded import guarded_problem
from sketchfit.solver.fit import fitted
from sketchfit.solver.folds import Folds
from sketchfit.solver.judge import Predictions, calibration_error
from tests.solver.sketching import METHODS, Data, coefficients, labelled, normal, sketch, solved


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
    assert held_out.log_loss == pytest.approx(log_loss(labels, expit(scores), **theirs))
    guess = np.full(500, np.average(labels, weights=weights))
    assert held_out.base_rate_log_loss == pytest.approx(log_loss(labels, guess, **theirs))
    shares, predicted, observed = np.array(
        [(each.share, each.predicted, each.observed) for each in held_out.calibration]
    ).T
    assert shares.sum() == pytest.approx(1, rel=1e-4) and (np.diff(predicted) > 0).all()
    assert shares @ observed == pytest.approx(np.average(labels, weights=weights), rel=1e-4)
    assert shares @ predicted == pytest.approx(np.average(expit(scores), weights=weights), rel=1e-4)


def rare_values(rows=600, values=60):
    """A category in which many values have one positive, or none."""
    random = np.random.default_rng(0)
    columns = [random.normal(size=(rows, 2)), np.eye(values)[random.integers(values, size=rows)]]
    return labelled(np.hstack(columns), intercept=-2.5, strength=0.5)


@pytest.mark.parametrize(
    "data", [normal(600, 8, strength=0.5), rare_values()], ids=["dense", "rare"]
)
@pytest.mark.parametrize("options", [{"C": 1}, {"C": 1000}, {"C": 1, "l1_ratio": 0.5}], ids=str)
def test_each_row_is_scored_by_a_true_refit_without_its_fold(data, options):
    snapshot = sketch(data).snapshot()
    fit, problem = fitted(snapshot, SolveOptions(**options)), guarded_problem(snapshot)
    folds = Folds.of(problem, snapshot.keys[problem.sampled.entries], problem.width)
    data = Data(problem.sampled.rows.toarray()[:, :-1], problem.sampled.labels)
    if "l1_ratio" in options:
        options = options | {"solver": "saga", "max_iter": 10_000, "tol": 1e-6}
        if LogisticRegression().get_params().get("penalty") == "l2":  # before 1.8
            options["penalty"] = "elasticnet"
    expected = np.zeros(600)
    for fold, weights in enumerate(folds.weights[:5]):
        is_out = folds.of_rows == fold
        assert np.array_equal(weights == 0, is_out)
        expected[is_out] = logits(data[is_out], data.reference(weights, **options))
    checked = folds.of_rows < 5
    moves = np.abs(logits(data, coefficients(fit.model)) - expected)[checked]
    assert np.abs(fit.held_out.logits - expected)[checked].max() < moves.max() / 20


def shops(rows, values, seed, effect=0.0, intercept=-3.0):
    """One listed category, and 50,000 new rows. With no `effect`, the labels are pure noise."""
    random = np.random.default_rng(seed)
    codes = random.integers(values, size=rows + 50_000)
    chances = expit(intercept + random.normal(0, effect, values))[codes]
    return codes.astype(str), random.random(len(codes)) < chances


def claims_and_truths(rows, values, seeds, options, drawn=None, **settings):
    """AUC and log loss for each seed, as claimed and as new rows show."""
    claims, truths, models = [], [], []
    for seed in range(seeds):
        names, labels = shops(rows, values, seed, **drawn or {})
        whole = Sketch([Feature("shop", values=tuple(map(str, range(values))))], **settings)
        fold = whole.upsert if settings.get("updates") == "upserts" else whole.insert
        fold({"shop": names[:rows].tolist()}, labels[:rows], ids=range(rows))
        models.append(model := whole.solve(**options))
        given = labels[rows:], model.probabilities({"shop": names[rows:].tolist()})
        claims.append((model.estimated_auc, model.held_out_log_loss))
        truths.append((roc_auc_score(*given), log_loss(*given)))
    return np.array(claims).T, np.array(truths).T, models


@pytest.mark.parametrize(
    "options", [{}, {"C": 1}, {"C": "auto"}, {"C": 10, "l1_ratio": 1}], ids=str
)
def test_a_category_of_noise_earns_nothing_and_warns(options):
    (aucs, losses), (_, true_losses), models = claims_and_truths(2000, 100, 8, options)
    assert aucs.mean() == pytest.approx(0.5, abs=0.035)  # one seed's scatter is about that
    assert losses.mean() == pytest.approx(true_losses.mean(), rel=0.1)
    errors = np.array([model.estimated_auc_standard_error for model in models])
    assert np.mean(np.abs(aucs - 0.5) < 2 * errors) >= 7 / 8 and errors.max() < 0.06
    assert all("no better than guessing" in model.warnings[-1] for model in models)


@pytest.mark.parametrize("updates", ["rows", "cells", "upserts"])
@pytest.mark.parametrize("effect", [0, 0.3], ids=["noise", "signal"])
def test_a_sampled_category_with_a_rare_label(effect, updates):
    (aucs, losses), (true_aucs, true_losses), _ = claims_and_truths(
        60_000, 100, 5, {"C": "auto"}, {"effect": effect}, size=8192, updates=updates
    )
    assert np.mean(aucs - true_aucs) == pytest.approx(0, abs=0.015)
    assert np.median(np.abs(losses / true_losses - 1)) < 0.03


def test_tied_scores_are_not_ranked_by_what_is_left_of_their_own_labels():
    """Values with no positive and as many rows all get one score. Breaking those ties adds 0.03."""
    aucs = []
    for seed in range(60):
        random, whole = np.random.default_rng(seed), Sketch([Feature("shop", hash=64)])
        whole.insert({"shop": random.integers(10**6, size=500)}, random.random(500) < 0.05)
        aucs.append(whole.solve(C=0.1).estimated_auc)
    assert np.mean(aucs) < 0.515


@pytest.mark.parametrize("method", ["paper", "paper-clipped"])
def test_the_papers_buckets_are_cross_validated_too(method):
    settings = {"size": 8192, "method": method, "expected_rows": 20_000}
    (aucs, _), _, _ = claims_and_truths(20_000, 100, 3, {}, {"intercept": 0}, **settings)
    assert aucs.mean() == pytest.approx(0.5, abs=0.025)


def test_the_standard_errors_are_the_scatter_between_test_sets():
    random, found = np.random.default_rng(0), []
    for _ in range(200):
        scores = random.normal(-2, 1, 1000)
        each = Predictions(scores, (random.random(1000) < expit(scores)) * 1, np.ones(1000))
        found.append(
            (each.auc, each.log_loss, each.auc_standard_error, each.log_loss_standard_error)
        )
    figures, errors = np.split(np.array(found), 2, axis=1)
    assert errors.mean(axis=0) == pytest.approx(figures.std(axis=0), rel=0.15)


def test_a_perfect_ranking_of_few_rows_is_still_uncertain():
    few = Predictions(np.arange(6.0), np.array([0, 0, 0, 0, 1, 1]), np.ones(6))
    assert few.auc == 1 and few.auc_standard_error > 0.2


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
    assert balanced.held_out_log_loss > balanced.base_rate_log_loss and balanced.warnings == ()
