"""Whatever was folded, a solve gives a finite model or says why there is none."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchfit.core.updates import ADD, DELETE
from sketchfit.core.window import Panes, Window
from sketchfit.errors import NoModelError
from sketchfit.solver import SolveOptions, complexity_lower_bound, solve, weighted_rows
from tests.solver.sketching import (
    KINDS,
    METHODS,
    Data,
    coefficients,
    normal,
    settings_for,
    sketch,
    solved,
    updates,
)

COLUMNS = {
    "normal": lambda random, rows: random.normal(size=rows),
    "zero": lambda random, rows: np.zeros(rows),
    "constant": lambda random, rows: np.full(rows, 0.1),
    "rare": lambda random, rows: 1.0 * (random.random(rows) < 0.01),
    "tiny": lambda random, rows: random.integers(0, 3, rows) * 1e-12,
    "huge": lambda random, rows: random.uniform(-1e18, 1e18, rows),
    "wild": lambda random, rows: np.clip(random.standard_cauchy(rows) ** 7, -1e18, 1e18),
    "time": lambda random, rows: 1.7e12 + np.arange(rows),
    "repeat": lambda random, rows: np.random.default_rng(0).lognormal(0, 4, rows),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reader", [solve, weighted_rows, complexity_lower_bound])
def test_no_model_without_both_labels(method, reader):
    data = normal(100)
    with pytest.raises(NoModelError, match="has no rows"):
        reader(sketch(data[:0], method=method).snapshot())
    with pytest.raises(NoModelError, match="every row has label 1"):
        reader(sketch(data[data.labels == 1], method=method).snapshot())


def test_no_model_from_more_deletes_than_inserts():
    state = sketch(normal(100)[:10])
    state.fold(updates(normal(100), op=DELETE))
    with pytest.raises(NoModelError, match="more rows of one label were deleted than inserted"):
        solved(state)


@pytest.mark.parametrize("size", [1000, 32768])
@pytest.mark.parametrize("kind", KINDS)
def test_separable_rows_give_a_good_classifier_and_a_warning(kind, size):
    features = normal(5000).features
    data = Data(features, (features[:, 0] > features[:, 1]).astype(np.int8))
    state = sketch(data, updates=kind, size=size)
    model = solved(state)
    assert data.loss(model) / 5000 < 0.05
    assert any("separable" in warning for warning in model.warnings)
    assert not any("separable" in warning for warning in solved(state, C=1.0).warnings)


def test_a_category_with_one_label_is_named():
    data = normal(500)
    marked = (data.labels == 1) & (np.arange(500) < 20)
    model = solved(sketch(Data(np.column_stack([data.features, marked]), data.labels)))
    (warning,) = model.warnings
    assert "separable by 'x5'," in warning
    assert [name for name, error in model.standard_errors.items() if error is None] == ["x5"]


@settings(max_examples=150)
@given(
    columns=st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=6),
    rows=st.sampled_from([2, 13, 17, 60, 400, 2000]),
    positive=st.sampled_from([0.02, 0.5, "separable"]),
    shape=st.fixed_dictionaries(
        {
            "size": st.sampled_from([16, 50, 400]),
            "updates": st.sampled_from(KINDS),
            "method": st.sampled_from(("guarded", *METHODS)),
            "intercept": st.booleans(),
        }
    ),
    trouble=st.sampled_from([None, None, "delete most", "stray", "repeat"]),
    half_life=st.sampled_from([None, None, 10, 0.1]),
    seed=st.integers(0, 1000),
    options=st.sampled_from(
        [
            *({}, {}, {"C": "auto"}, {"C": "auto", "l1_ratio": 1}, {"C": 1, "l1_ratio": 0.5}),
            {"C": "auto", "class_weight": "balanced", "curves": True, "crosses": "auto"},
        ]
    ),
)
def test_never_nan(columns, rows, positive, shape, trouble, half_life, seed, options):
    random = np.random.default_rng(seed)
    features = np.column_stack([COLUMNS[name](random, rows) for name in columns])
    labels = features[:, 0] > 0 if positive == "separable" else random.random(rows) < positive
    labels[:2] = False, True
    data, times = Data(features, labels.astype(np.int8)), random.uniform(0, 40, rows)
    panes = Panes(settings_for(data, **shape), Window(seconds=40, panes=4))
    panes.fold(updates(data), times)
    more = {
        "delete most": updates(data[: rows * 9 // 10], op=DELETE),
        "stray": updates(
            data[: rows // 3], op=ADD if shape["updates"] == "cells" else DELETE, first=rows
        ),
        "repeat": updates(data),
    }.get(trouble)
    if more is not None:
        panes.fold(more, times[: len(more)])
    snapshot = panes.snapshot(half_life)
    try:
        model = solve(snapshot, SolveOptions(**options))
    except NoModelError:
        assert trouble or half_life or shape["method"] != "guarded"
        return
    assert np.isfinite(coefficients(model)).all()
    assert 1 <= model.estimated_loss_ratio < np.inf
    assert 0 <= model.estimated_log_loss < np.inf
    assert 0 <= model.held_out_log_loss < np.inf and 0 <= model.estimated_auc <= 1
    assert msgspec.json.decode(msgspec.json.encode(model), type=type(model)) == model
    assert model.converged or any("converged" in warning for warning in model.warnings)
    assert complexity_lower_bound(snapshot) >= 1
    assert all(np.isfinite(part).all() for part in weighted_rows(snapshot))
