"""Silent features, as a model tells of them."""

import msgspec
import numpy as np
import pytest

from sketchfit import Feature, Sketch
from sketchfit.features.counts import FeatureCounter, FeatureCounts
from sketchfit.features.tally import Tally
from sketchfit.solver.diagnostics.shares import feature_shares

FEATURES = [Feature("spend", fill=0), Feature("plan", values=("basic", "premium"))]
COUNT = 4000
RANDOM = np.random.default_rng(0)
LABELS, SPEND = RANDOM.integers(2, size=COUNT), RANDOM.exponential(size=COUNT).round(3) + 1


def sketch_of(changed=lambda number, row: row, features=FEATURES, **settings):
    rows = [{"spend": SPEND[n], "plan": ("basic", "premium")[n % 2]} for n in range(COUNT)]
    sketch = Sketch(features, size=2000, **settings)
    fold = sketch.upsert if settings.get("updates") == "upserts" else sketch.insert
    fold([changed(*each) for each in enumerate(rows)], LABELS, ids=range(COUNT))
    return sketch


def warnings_of(sketch, **options):
    """The labels are random, so the last warning always says that."""
    *warnings, last = sketch.solve(**options).warnings
    assert "no better than guessing" in last
    return tuple(warnings)


def warning_of(sketch):
    (warning,) = warnings_of(sketch)
    return warning


@pytest.mark.parametrize(
    "changed",
    [
        lambda n, row: row | {"spend": None} if n % 2 else row,
        lambda n, row: row | {"spend": 0} if n % 50 else row,
        lambda n, row: row | {"plan": "enterprise"} if n % 3 else row,
    ],
    ids=["often missing", "really zero", "another category"],
)
def test_ordinary_input_raises_nothing(changed):
    assert warnings_of(sketch_of(changed)) == ()


def test_a_feature_that_is_nearly_always_missing():
    sketch = sketch_of(lambda n, row: row | {"spend": None} if n % 50 else row)
    assert "'spend' is missing from 98% of the rows" in warning_of(sketch)
    assert sketch.copy().solve() == sketch.solve()
    assert warnings_of(sketch, ignore=["spend"]) == ()


@pytest.mark.parametrize(
    ("row", "field"),
    [({"spent": 1}, "spent"), ({"spendUsd": 1}, "spendUsd"), ({"a": {"spend": 1}}, "a.spend")],
)
def test_the_field_that_came_instead_is_named(row, field):
    assert f"a field {field!r}" in warning_of(sketch_of(lambda _, old: row | {"plan": old["plan"]}))


def test_a_saved_sketch_still_shows_a_constant_feature():
    sketch = Sketch.from_bytes(sketch_of(lambda _, row: row | {"spend": None}).to_bytes())
    assert "'spend' has its fill value in every sampled row" in warning_of(sketch)


def test_near_misses_of_a_category_are_named_until_they_are_mended():
    slips = {0: "basic\u00a0", 1: "premum", 2: "basic\u00a0"}
    sketch = sketch_of(
        lambda n, row: row | {"plan": slips.get(n % 100, "basic")}, updates="upserts"
    )
    assert r"('basic\xa0' for 'basic', 'premum' for 'premium')" in warning_of(sketch)
    sketch.upsert({"spend": SPEND, "plan": ["basic"] * COUNT}, LABELS, ids=range(COUNT))
    assert warnings_of(sketch) == ()


def test_a_category_that_is_nearly_always_unlisted():
    sketch = sketch_of(lambda _, row: row | {"plan": "gold"})
    assert "'plan' is <other> in 100% of the rows" in warning_of(sketch)


@pytest.mark.parametrize("updates", ["rows", "cells", "upserts"])
def test_the_sample_alone_gives_the_shares(updates):
    features = [Feature("spend", fill=0.5, transform="log1p"), FEATURES[1]]

    def changed(number, row):
        return row | [{"spend": None}, {"plan": "gold"}, {"plan": "gold"}, {}, {}][number % 5]

    spend, plan = feature_shares(sketch_of(changed, features, updates=updates)._state.snapshot())
    assert spend == ("spend", pytest.approx(0.2, abs=0.03), None, False)
    assert plan == ("plan", None, pytest.approx(0.4, abs=0.04), False)


def test_the_counts_stay_small_and_writable_whatever_comes():
    taker, feature_counts = FeatureCounter(FEATURES), FeatureCounts()
    for batch in range(20):
        texts = [f"basic{chr(0x4E00 + 1000 * batch + n)}" for n in range(1000)]
        tally = Tally(2000)
        tally.unlisted.update(("plan", text) for text in ["basic\ud800", "x" * 10**5, *texts])
        tally.unlisted["plan", "Basic"] += 2
        tally.missing["spend"] += 500
        feature_counts += taker.take(tally, {"spend\ud800": 1} | dict.fromkeys(texts))
    assert feature_counts.near_values[0] == ("plan", "Basic", "basic", 40)
    assert len(msgspec.json.encode(feature_counts)) < 2000
    fewer = feature_counts.within(100)
    assert (fewer.rows, fewer.missing, fewer.other) == (100, {"spend": 25}, {"plan": 50.2})


def test_a_fill_that_is_not_listed_counts_as_missing_and_not_as_unlisted():
    features = [Feature("plan", values=("basic", "premium"), fill="unknown")]
    sketch = sketch_of(lambda n, row: row if n % 50 == 0 else {}, features)
    assert "'plan' is missing from 98%" in warning_of(sketch)
