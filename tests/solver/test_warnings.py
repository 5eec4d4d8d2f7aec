"""Each fault raises its own warning, and no other."""

import re

import numpy as np
import pytest

from sketchfit.core.updates import ADD, DELETE, INSERT
from sketchfit.solver.objectives import newton
from tests.solver.sketching import KINDS, Data, normal, sketch, solved, updates

DATA = normal(20_000)
LOWEST = DATA.lowest_loss()
EVERY = (*KINDS, "upserts")


def after(kind, *changes):
    state = sketch(DATA, size=4000, updates=kind)
    for change in changes:
        state.fold(change)
    return solved(state)


def estimate(model, phrase):
    (warning,) = model.warnings
    assert phrase in warning
    return float(re.search(r"about ([\d,.]+)", warning)[1].replace(",", ""))


@pytest.mark.parametrize("kind", KINDS)
def test_corrections_raise_nothing(kind):
    relabelled = Data(DATA.features[:2000], 1 - DATA.labels[:2000])
    assert after(kind, updates(DATA[:4000], op=DELETE), updates(relabelled)).warnings == ()


def test_a_small_sample():
    (warning,) = solved(sketch(normal(5000, 40, strength=0.2), size=500)).warnings
    assert "too small for the features" in warning
    assert "41 coefficients" in warning


@pytest.mark.parametrize("kind", KINDS)
def test_a_mass_deletion(kind):
    (warning,) = after(kind, updates(DATA[:15_000], op=DELETE)).warnings
    assert "mass deletion" in warning


@pytest.mark.parametrize("changed", [0, 1], ids=["replayed", "upserted"])
@pytest.mark.parametrize("kind", KINDS)
def test_ids_counted_twice(kind, changed):
    again = Data(DATA.features[:5000] + changed / 10, DATA.labels[:5000])
    assert estimate(after(kind, updates(again)), "counted twice") == pytest.approx(20, abs=3)


@pytest.mark.parametrize("kind", KINDS)
def test_deletes_of_rows_never_inserted(kind):
    model = after(kind, updates(DATA[:2000], op=DELETE, first=20_000))
    assert estimate(model, "never inserted") == pytest.approx(2000, rel=0.2)
    assert DATA.loss(model) < 1.005 * LOWEST


@pytest.mark.parametrize(("kind", "op"), [("rows", INSERT), ("cells", INSERT), ("cells", ADD)])
def test_ids_under_both_labels(kind, op):
    model = after(kind, updates(Data(DATA.features[:2000], 1 - DATA.labels[:2000]), op=op))
    assert estimate(model, "both labels") == pytest.approx(2000, rel=0.2)


def test_adds_to_rows_with_no_insert():
    model = after("cells", updates(DATA[:2000], op=ADD, first=20_000))
    assert estimate(model, "no insert") == pytest.approx(2000, rel=0.2)
    assert DATA.loss(model) < 1.005 * LOWEST


def test_a_solve_cut_short(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    model = solved(sketch(DATA[:500]))
    assert not model.converged
    assert any("before it converged" in warning for warning in model.warnings)


def contaminated():
    """Some rows get wild values, which have nothing to do with their labels."""
    random, data = np.random.default_rng(2), normal(60_000, 10, intercept=-3)
    wild = random.random((len(data.labels), 1)) < 0.01
    return Data(data.features + wild * random.normal(0, 30, data.features.shape), data.labels)


def test_a_fit_that_leans_on_imputed_rows():
    data = contaminated()
    (warning,) = solved(sketch(data, size=4000, updates="cells")).warnings
    assert "cannot be known" in warning
    # Its first remedy works.
    assert solved(sketch(data, size=4000, updates="rows")).warnings == ()


def with_refunds(leak):
    """A fifth of the positives are marked, and `leak` makes a column of the marks."""
    return Data(np.column_stack([DATA.features, leak((DATA.labels == 1) & FIFTH)]), DATA.labels)


FIFTH = np.arange(20_000) % 5 == 0
LEAKS = {
    "flag": lambda marked: marked,
    "inverted": lambda marked: ~marked,
    "coded": lambda marked: marked + 1,
    "amount": lambda marked: marked * -np.exp(DATA.features[:, 0]),
}


@pytest.mark.parametrize("leak", LEAKS)
@pytest.mark.parametrize("settings", [{}, *({"size": 4000, "updates": k} for k in EVERY)], ids=str)
def test_a_leak_is_named_at_any_size_and_under_any_penalty(settings, leak):
    state = sketch(with_refunds(LEAKS[leak]), **settings)
    free, penalised = solved(state), solved(state, C="auto")
    assert any("separable by 'x5'," in warning for warning in free.warnings)
    assert free.standard_errors["x5"] is None
    assert any("given away by 'x5':" in warning for warning in penalised.warnings)


def test_a_leak_with_a_few_exceptions():
    data = with_refunds(lambda marked: marked | (np.arange(20_000) < 10))
    (warning,) = solved(sketch(data)).warnings
    assert "given away by 'x5':" in warning


def test_a_score_that_is_the_label_is_named():
    model = solved(sketch(Data(DATA.features, (DATA.features[:, 2] > 0.7) * 1), size=4000))
    assert any("given away by 'x2':" in warning for warning in model.warnings)


def test_a_strong_feature_of_a_rare_label_is_no_leak():
    data = normal(20_000, 2, intercept=-7, strength=3)
    flagged = Data(np.column_stack([data.features, data.features > 1]), data.labels)
    assert solved(sketch(flagged, size=4000), C="auto").warnings == ()
