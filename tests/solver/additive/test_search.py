"""Curves and crosses find what is there, and leave a linear truth alone."""

import numpy as np
import pytest
from scipy.special import expit, logit

from sketchfit import Sketch
from sketchfit.core.updates import DELETE
from sketchfit.core.window import Panes, Window
from sketchfit.solver import SolveOptions, WarmStart, solve
from sketchfit.solver.additive.knots import CURVE_RANKS, knots_of
from sketchfit.solver.additive.search import Search
from tests.solver.sketching import KINDS, Data, settings_for, sketch, solved, updates

ALL = {"curves": True, "crosses": "auto"}


def bent(rows):
    return rows[:, 0] ** 2 - 1 + rows[:, 1] * rows[:, 2] + rows[:, 3] / 2


def drawn(count, truth=bent, seed=0):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(count, 4))
    return Data(rows, (random.random(count) < expit(truth(rows))).astype(np.int8))


def expected_loss(told, truth):
    told = told.clip(1e-15, 1 - 1e-15)
    return -np.mean(truth * np.log(told) + (1 - truth) * np.log1p(-told))


DATA, NEW = drawn(20_000), drawn(5000, seed=1).features


def loss_over_the_truths(model):
    truth = expit(bent(NEW))
    return expected_loss(model.probabilities(NEW), truth) / expected_loss(truth, truth)


@pytest.mark.parametrize("kind", [*KINDS, "upserts"])
def test_a_bend_and_a_cross_are_found_in_a_sample(kind):
    state = sketch(DATA, updates=kind, size=6000)
    linear, model = solved(state), solved(state, **ALL)
    assert loss_over_the_truths(linear) > 1.25
    assert loss_over_the_truths(model) < 1.015
    assert [cross.features for cross in model.crosses] == [("x1", "x2")]
    assert (model.exact, model.converged, model.warnings) == (False, True, ())
    assert set(model.coefficients.values()) == {0}
    actual = expected_loss(model.probabilities(DATA.features), DATA.labels)
    assert model.estimated_log_loss == pytest.approx(actual, rel=0.03)


def test_a_curves_intervals_hold_the_truth():
    square, *_, line = solved(sketch(DATA, size=6000), **ALL).curves
    for curve, truth in ((square, lambda x: x**2 - 1), (line, lambda x: x / 2)):
        knots, values, errors = (
            np.array(each[2:-2]) for each in (curve.knots, curve.values, curve.standard_errors)
        )
        assert np.all(np.abs(values - truth(knots)) < 3 * errors + 0.03)
        assert errors.max() < 0.2


@pytest.mark.parametrize("intercept", [True, False])
def test_the_tables_shown_are_the_fit_that_was_made(intercept):
    data = DATA[:3000]
    model = solved(sketch(data, intercept=intercept), C=0.5, l1_ratio=0.5, **ALL)
    actual = expected_loss(model.probabilities(data.features), data.labels)
    assert model.crosses
    assert model.estimated_log_loss == pytest.approx(actual, rel=1e-6)


@pytest.mark.parametrize("count", [200, 2000])
@pytest.mark.parametrize(
    ("draw", "intercept"),
    [
        (lambda random, shape: random.normal(size=shape), 0),
        (lambda random, shape: random.normal(size=shape), -3.5),
        (lambda random, shape: random.standard_t(2, shape), 0),
        (lambda random, shape: random.lognormal(size=shape), 0),
    ],
    ids=["normal", "rare", "heavy", "skewed"],
)
def test_no_harm_where_the_truth_is_linear(draw, intercept, count):
    for seed in range(3):
        random = np.random.default_rng(seed)
        rows = draw(random, (count + 5000, 4))
        truth = expit(rows @ [1, -0.5, 0.2, 0] + intercept)
        state = sketch(Data(rows, (random.random(len(rows)) < truth).astype(np.int8))[:count])
        linear, curved = (
            expected_loss(model.probabilities(rows[count:]), truth[count:])
            for model in (solved(state), solved(state, **ALL))
        )
        assert curved < 1.005 * linear


def test_a_value_far_outside_scores_as_the_last_knot():
    model = solved(sketch(DATA[:4000]), **ALL)
    far = logit(model.probabilities(np.vstack([np.eye(4) * 1e12, np.eye(4) * -1e12])))
    near = logit(model.probabilities(np.vstack([np.eye(4) * 10, np.eye(4) * -10])))
    assert far == pytest.approx(near)
    assert np.abs(far).max() < 15


@pytest.mark.parametrize("plan", [{"values": ["a", "b", "c"]}, {"hash": 512}], ids=str)
def test_named_crosses_with_a_category(plan):
    random = np.random.default_rng(0)
    codes, (visits, noise) = random.integers(3, size=3000), random.normal(size=(2, 3000))
    rows = {"plan": np.take(["a", "b", "c"], codes), "visits": visits, "noise": noise}
    whole = Sketch([{"name": "plan", **plan}, "visits", "noise"])
    whole.insert(rows, random.random(3000) < expit((codes - 1) * visits))
    model = whole.solve(crosses=[["plan", "visits"]])
    asked = {"plan": ["a", "b", "c", "unseen"], "visits": [1] * 4, "noise": [0] * 4}
    assert logit(model.probabilities(asked)) == pytest.approx([-1, 0, 1, 0], abs=0.25)
    assert not model.curves
    [useless] = whole.solve(crosses=[["plan", "noise"]]).crosses
    assert not np.any(useless.values)


@pytest.mark.parametrize(
    "column",
    [np.zeros(400), np.arange(400) % 2, np.arange(400) * 1e-9, np.arange(400) + 1.7e15],
    ids=["constant", "flag", "tiny", "offset"],
)
@pytest.mark.parametrize("count", [3, 400])
def test_odd_columns_and_few_rows(count, column):
    rows = np.column_stack([column, DATA.features[:400, 0]])[:count]
    state = sketch(Data(rows, np.append([0, 1], DATA.labels[2:count])))
    for options in (ALL, {"curves": ["x0"], "crosses": [["x0", "x1"]]}):
        curved, linear = (
            each.probabilities(rows) for each in (solved(state, **options), solved(state))
        )
        labels = np.append([0, 1], DATA.labels[2:count])
        assert expected_loss(curved, labels) < expected_loss(linear, labels) + 1e-3


@pytest.mark.parametrize("wild", [-1e17, 1e17])
def test_one_wild_value_does_not_blur_the_others(wild):
    data = Data(DATA.features[:3000].copy(), DATA.labels[:3000])
    data.features[np.argmax(data.labels == (wild > 0)), 3] = wild
    model = solved(sketch(data), **ALL)
    actual = expected_loss(model.probabilities(data.features), data.labels)
    assert model.estimated_log_loss == pytest.approx(actual, rel=1e-6)


def test_a_half_life_lets_an_old_bend_fade():
    panes = Panes(settings_for(DATA), Window(seconds=40, panes=4))
    panes.fold(updates(drawn(4000, lambda rows: 1 - rows[:, 0] ** 2, 2)), np.zeros(4000))
    panes.fold(updates(DATA[:4000], first=4000), np.full(4000, 30.0))
    assert loss_over_the_truths(solve(panes.snapshot(), SolveOptions(**ALL))) > 1.2
    assert loss_over_the_truths(solve(panes.snapshot(2), SolveOptions(**ALL))) < 1.03


def test_deleted_rows_leave_no_trace():
    state = sketch(DATA[:3000])
    for op in ({}, {"op": DELETE}):
        state.fold(updates(Data(DATA.features[:500] * 9, DATA.labels[:500]), first=3000, **op))
    assert solved(state, **ALL) == solved(sketch(DATA[:3000]), **ALL)


def test_a_choice_is_kept_until_the_sample_has_changed(monkeypatch):
    searches, choose = [], Search.choose
    monkeypatch.setattr(Search, "choose", lambda *given: searches.append(1) or choose(*given))
    state, warm_start, options = sketch(DATA[:4000]), WarmStart(), SolveOptions(**ALL)
    first = solve(state.snapshot(), options, warm_start)
    state.fold(updates(DATA[4000:4200], first=4000))
    state.fold(updates(Data(np.full((1, 4), 7.0), np.ones(1, np.int8)), first=9000))
    second = solve(state.snapshot(), options, warm_start)
    assert len(searches) == 1
    assert second.curves[0].knots[:-1] == first.curves[0].knots[:-1]
    assert second.curves[0].knots[-1] >= 7
    assert second.curves[0].values != first.curves[0].values
    assert loss_over_the_truths(second) < 1.03

    # The same ids and labels, with other values.
    state.fold(updates(DATA[:4000], op=DELETE))
    state.fold(updates(Data(DATA.features[:4000, ::-1].copy(), DATA.labels[:4000])))
    third = solve(state.snapshot(), options, warm_start)
    assert len(searches) == 2
    afresh = solve(state.snapshot(), options)
    assert third.probabilities(NEW) == pytest.approx(afresh.probabilities(NEW), abs=0.05)


def test_knots_are_round_and_seldom_move():
    values = np.random.default_rng(0).lognormal(5, 1, 20_000)
    before, after = knots_of(values[:19_000], CURVE_RANKS), knots_of(values, CURVE_RANKS)
    moves = np.searchsorted(np.sort(values), [before, after]) / len(values)
    assert np.abs(moves[0] - moves[1]).max() < 0.03
    assert knots_of(values, CURVE_RANKS, before)[1:-1] == before[1:-1] != after[1:-1]
    assert all(float(f"{knot:.3g}") == knot for knot in after)
    assert after[0] <= values.min() and values.max() <= after[-1]


def test_a_value_that_most_rows_share_leaves_knots_for_the_rest():
    assert len(knots_of(np.append(np.zeros(19_000), np.arange(1000)), CURVE_RANKS)) > 14
