"""`l1_ratio`, `class_weight` and `ignore` against scikit-learn, and options that are refused."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from sketchfit import Feature, Sketch, SketchfitError
from sketchfit.solver import SolveOptions
from tests.solver.sketching import KINDS, Data, coefficients, labelled, normal, sketch, solved

DATA = normal(600, 12, strength=0.4, intercept=-1)
LARGE = normal(30_000, 6, intercept=-2)
FEATURES = (Feature("visits"), Feature("spend"), Feature("plan", values=("free", "pro")))


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {"C": 0.03, "l1_ratio": 1},
        {"C": 0.02, "l1_ratio": 0.5},
        {"C": 0.02, "l1_ratio": 0.9, "class_weight": {1: 3}},
    ],
)
def test_l1_gives_scikit_learns_fit_with_its_exact_zeros(options, intercept):
    data = Data(DATA.features * np.linspace(0.3, 3, 12) + 0.5, DATA.labels)
    model = solved(sketch(data, intercept=intercept), **options)
    saga = {"solver": "saga", "max_iter": 10_000, "random_state": 0}
    if LogisticRegression().get_params().get("penalty") == "l2":  # before 1.8, l1_ratio needs this
        saga["penalty"] = "elasticnet"
    expected = data.reference(fit_intercept=intercept, **saga, **options)
    assert coefficients(model) == pytest.approx(expected, abs=1e-6)
    assert np.array_equal(coefficients(model) == 0, expected == 0)
    assert 0 < np.count_nonzero(expected[:-1]) < 12
    assert [error is None for error in model.standard_errors.values()] == list(expected[:-1] == 0)


@pytest.mark.parametrize("strength", [1e-9, 0.05, 10, 1e6])
def test_l1_reaches_its_minimum_on_dependent_columns_of_any_size(strength):
    random = np.random.default_rng(0)
    columns = [DATA.features[:, :4], np.eye(30)[random.integers(30, size=600)]]
    data = labelled(np.column_stack([*columns, DATA.features[:, 0]]))
    rows = data.features * np.append([1e6, 1e-3], np.ones(33))
    model = solved(sketch(Data(rows, data.labels)), C=strength, l1_ratio=1)
    point = coefficients(model)
    errors = expit(rows @ point[:-1] + point[-1]) - data.labels
    slopes, signs = errors @ rows, np.sign(point[:-1])
    unmet = np.where(signs, np.abs(slopes + signs / strength), np.abs(slopes) - 1 / strength)
    assert model.converged
    assert np.all(unmet < 1e-5 * np.abs(rows).max(axis=0))
    assert abs(errors.sum()) < 1e-5


@pytest.mark.parametrize("class_weight", ["balanced", {0: 20}, {0: 0.5, 1: 4}])
@pytest.mark.parametrize("strength", [None, 0.1])
def test_class_weights_are_scikit_learns(strength, class_weight):
    model = solved(sketch(DATA), C=strength, class_weight=class_weight)
    expected = DATA.reference(C=strength or np.inf, class_weight=class_weight)
    assert coefficients(model) == pytest.approx(expected, abs=1e-6)
    assert model.estimated_log_loss == pytest.approx(DATA.loss(model) / 600)


def test_standard_errors_under_class_weights_are_the_sandwich():
    model = solved(sketch(DATA), class_weight={0: 20})
    rows, weights = np.column_stack([DATA.features, np.ones(600)]), np.where(DATA.labels, 1, 20)
    chances = expit(rows @ coefficients(model))
    bread = np.linalg.inv((rows.T * weights * chances * (1 - chances)) @ rows)
    filling = (rows.T * (weights * (chances - DATA.labels)) ** 2) @ rows
    expected = np.sqrt(np.diag(bread @ filling @ bread))[:-1]
    assert list(model.standard_errors.values()) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kind", [*KINDS, "upserts"])
def test_all_three_hold_once_rows_are_dropped(kind):
    options = {"C": 0.002, "l1_ratio": 0.5, "class_weight": "balanced"}
    model = solved(sketch(LARGE, updates=kind, size=4096), ignore=["x0"], **options)
    exact = solved(sketch(Data(LARGE.features[:, 1:], LARGE.labels), size=65536), **options)
    assert exact.exact and not model.exact
    assert coefficients(model) == pytest.approx([0, *coefficients(exact)], abs=0.12)


def test_the_papers_methods_say_when_they_give_way():
    state = sketch(LARGE, method="paper", size=1024)
    assert solved(state, ignore=["x0"]).method == "paper"
    assert solved(state, class_weight="balanced").method == "guarded"


@pytest.mark.parametrize("intercept", [True, False])
def test_an_ignored_feature_is_zero_and_may_be_missing(intercept):
    whole = Sketch(FEATURES, intercept=intercept)
    rows = {"visits": DATA.features[:, 0], "spend": DATA.features[:, 1], "plan": ["pro"] * 600}
    whole.insert(rows, DATA.labels)
    model = whole.solve(ignore=["visits", "plan"])
    slope, offset = Data(DATA.features[:, 1:2], DATA.labels).reference(fit_intercept=intercept)
    assert coefficients(model) == pytest.approx([0, slope, 0, 0, 0, offset], abs=1e-6)
    lacking = {"visits": None, "spend": 1, "plan": None}
    assert model.probabilities([lacking]) == pytest.approx(expit(slope + offset), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"l1_ratio": 0.5}, "needs C"),
        ({"C": 1, "l1_ratio": float("nan")}, "l1_ratio must be from 0 to 1"),
        ({"class_weight": {2: 1}}, "class_weight must be"),
        ({"class_weight": {0: 0}}, "class_weight must be"),
        ({"class_weight": "even"}, "class_weight must be"),
        ({"ignore": "spend"}, "ignore must be a list"),
        ({"ignore": ["spnd"]}, "did you mean 'spend'"),
        ({"ignore": ["visits", "spend", "plan"]}, "leave at least one"),
        ({"curves": "spend"}, "curves must be true, false or a list"),
        ({"curves": ["plan"]}, "only a number can have a curve"),
        ({"curves": ["spend"], "ignore": ["spend"]}, "which is ignored"),
        ({"crosses": True}, "crosses must be"),
        ({"crosses": ["plan", "spend"]}, "crosses must be"),
        ({"crosses": [["plan", "plan"]]}, "pairs of different features"),
        ({"crosses": [["plan", "age"]]}, "'age', which is not a feature"),
        ({"crosses": [["plan", f"x{each}"] for each in range(65)]}, "at most 64 pairs"),
    ],
)
def test_a_bad_option_is_refused_with_its_fix(options, said):
    with pytest.raises(SketchfitError, match=said):
        SolveOptions(**options).require_fit(FEATURES)
