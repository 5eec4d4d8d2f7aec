"""The default method, on data far larger than its sample."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from sketchfit.core.state import SketchState
from sketchfit.core.updates import DELETE
from sketchfit.core.window import Panes, Window
from sketchfit.solver import solve, weighted_rows
from sketchfit.solver.estimators.guarded import guarded_problem
from tests.solver.sketching import (
    KINDS,
    Data,
    coefficients,
    labelled,
    normal,
    settings_for,
    sketch,
    solved,
    two_heavy_rows,
    updates,
)

ROWS = 30_000


@cache
def case(name):
    random = np.random.default_rng(2)
    if name == "rare class":
        data = normal(ROWS, 8, intercept=-7)
    elif name == "rare categories":
        shares = 1 / np.arange(1, 31) ** 2
        category = np.eye(30)[random.choice(30, ROWS, p=shares / shares.sum())]
        data = labelled(np.hstack([random.normal(size=(ROWS, 3)), category]))
    elif name == "heavy tails":
        data = labelled(random.standard_t(1.5, (ROWS, 8)), strength=0.5)
    else:
        data = normal(ROWS, 20 if name == "corrupted" else 8, strength=0.5)
    if name == "corrupted":
        data.features[::200] += random.normal(0, 50, (ROWS // 200, 20))
    return data, data.lowest_loss()


def models(data, seeds=5, **settings):
    return [solved(sketch(data, seed=seed, **settings)) for seed in range(seeds)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "name", ["plain", "rare class", "rare categories", "heavy tails", "corrupted"]
)
def test_the_loss_is_near_the_lowest(name, kind):
    data, lowest = case(name)
    ratios = [data.loss(model) / lowest for model in models(data, size=2000, updates=kind)]
    assert np.median(ratios) < (1.003 if name == "plain" else 1.02)


@pytest.mark.parametrize("kind", KINDS)
def test_the_model_knows_its_loss_and_its_errors(kind):
    data, lowest = case("plain")
    fits = models(data, seeds=15, size=1000, updates=kind)
    losses = np.array([data.loss(model) for model in fits])
    estimated = np.median([model.estimated_loss_ratio - 1 for model in fits])
    assert 0.5 < estimated / np.median(losses / lowest - 1) < 2
    assert [model.estimated_log_loss for model in fits] == pytest.approx(losses / ROWS, rel=0.04)
    assert not any(model.warnings or model.exact for model in fits)

    # What the standard errors add to the exact fit's is the scatter between seeds.
    exact = solved(sketch(data, size=2 * ROWS))
    variances = np.mean([np.square(list(model.standard_errors.values())) for model in fits], axis=0)
    added = variances - np.square(list(exact.standard_errors.values()))
    misses = np.array([coefficients(model) - coefficients(exact) for model in fits])[:, :-1]
    assert 0.6 < np.mean(misses**2 / added) < 1.6


@pytest.mark.parametrize("kind", KINDS)
def test_two_heavy_rows_decide_the_fit(kind):
    data = two_heavy_rows()
    fits = models(data, size=500, updates=kind, intercept=False)
    assert max(data.loss(model) for model in fits) < 1.01 * len(data.labels) * np.log(2)
    # Both are true of these rows: x1 tells all but two labels, yet the best fit is a coin toss.
    for leak, *rest in (model.warnings for model in fits):
        assert "given away by 'x1'" in leak
        assert all("no better than guessing" in each for each in rest)


def test_buckets_catch_a_heavy_row_that_is_not_large():
    features, labels = two_heavy_rows()
    data = Data(features[:, 1:] - 20_000, labels)  # the heavy rows are now the two at zero
    losses = [data.loss(model) for model in models(data, size=500)]
    assert np.median(losses) < 1.01 * len(labels) * np.log(2)


@pytest.mark.parametrize("kind", KINDS)
def test_weights_add_up_to_each_labels_totals(kind):
    data, _ = case("plain")
    rows, labels, weights = weighted_rows(sketch(data, size=1000, updates=kind).snapshot())
    for label in (0, 1):
        totals = weights[labels == label] @ rows[labels == label]
        expected = data.features[data.labels == label].sum(axis=0)
        assert totals[:-1] == pytest.approx(expected, abs=100)  # uncalibrated, about ±700
        assert totals[-1] == pytest.approx(np.sum(data.labels == label))


@pytest.mark.parametrize("kind", KINDS)
def test_a_standard_solver_gets_the_model_from_the_weighted_rows(kind):
    data, _ = case("corrupted")
    state = sketch(Data(data.features * 3 + 5, data.labels), size=1000, updates=kind)
    solver = LogisticRegression(C=np.inf, fit_intercept=False, solver="newton-cholesky", tol=1e-9)
    fit = solver.fit(*weighted_rows(state.snapshot()))
    assert fit.coef_[0] == pytest.approx(coefficients(solved(state)), abs=1e-3)


def test_imputed_rows_have_one_category_each():
    data, _ = case("rare categories")
    problem = guarded_problem(sketch(data, size=1000, updates="cells").snapshot())
    rows = problem.basis.rows(problem.imputed.rows)
    assert len(rows) > 30
    assert rows[:, 3:-1].sum(axis=1) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_units_do_not_matter(kind):
    data, _ = case("rare categories")
    units = 2.0 ** np.random.default_rng(0).integers(-8, 20, 33)
    scaled = Data(data.features * units, data.labels)
    ours, theirs = (solved(sketch(each, size=1000, updates=kind)) for each in (data, scaled))
    assert scaled.loss(theirs) == pytest.approx(data.loss(ours), rel=1e-4)


def test_the_order_of_updates_does_not_matter():
    data, _ = case("corrupted")
    state = SketchState(settings_for(data, size=1000, updates="cells"))
    state.fold(updates(data).take(np.random.default_rng(0).permutation(ROWS)))
    in_order = sketch(data, size=1000, updates="cells")
    assert coefficients(solved(state)) == pytest.approx(coefficients(solved(in_order)), abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_deleted_rows_are_forgotten(kind):
    data, _ = case("plain")
    wrong = Data(data.features[:10_000], 1 - data.labels[:10_000])
    state = sketch(data, size=2000, updates=kind)
    state.fold(updates(wrong, first=ROWS))
    state.fold(updates(wrong, op=DELETE, first=ROWS))
    assert data.loss(solved(state)) < 1.005 * case("plain")[1]


@pytest.mark.parametrize("kind", KINDS)
def test_a_half_life_follows_a_drift(kind):
    data, _ = case("plain")
    pane = np.arange(ROWS) * 4 // ROWS
    drifted = Data(data.features, np.where(pane < 2, 1 - data.labels, data.labels))
    panes = Panes(settings_for(data, size=4000, updates=kind), Window(seconds=40, panes=4))
    panes.fold(updates(drifted), pane * 10.0)
    model = solve(panes.snapshot(half_life_seconds=10))
    assert coefficients(model) == pytest.approx(drifted.reference(0.5 ** (3 - pane)), abs=0.04)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("columns", [200, 1100])
def test_wide_sparse_rows(columns, kind):
    random = np.random.default_rng(0)
    places = np.arange(2 * ROWS) // 2, random.integers(0, columns, 2 * ROWS)
    data = labelled(sparse.csr_array((random.random(2 * ROWS), places), (ROWS, columns)))
    model = solved(sketch(data, size=12_000, updates=kind), C=0.1)
    exact = data.reference(C=0.1, solver="lbfgs", tol=1e-6)
    assert data.loss(model) < 1.02 * data.loss_at(exact)
