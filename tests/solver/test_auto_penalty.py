"""`C = "auto"` is about as good as the best `C` in hindsight, in any units."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss

from sketchfit import Feature, Sketch
from sketchfit.sklearn import SketchClassifier
from tests.solver.sketching import Data, normal, sketch, solved

NEW = 20_000


def table(rows, seed, numbers, shops):
    """Ten numbers and a category, whose effects have these standard deviations."""
    random = np.random.default_rng(seed)
    values, codes = random.normal(size=(10, rows + NEW)), random.integers(50, size=rows + NEW)
    logits = random.normal(0, numbers, 10) @ values + random.normal(0, shops, 50)[codes] - 1.5
    columns = {f"x{index}": each for index, each in enumerate(values)} | {"shop": codes}
    return columns, expit(logits), random.random(rows) < expit(logits[:rows])


@pytest.mark.parametrize(
    ("rows", "settings", "options"),
    [
        (1500, {}, {}),
        (1500, {}, {"l1_ratio": 1}),
        (30_000, {"size": 2048}, {}),
        (30_000, {"size": 2048, "updates": "upserts"}, {}),
    ],
    ids=["exact", "L1", "rows", "upserts"],
)
@pytest.mark.parametrize(("numbers", "shops"), [(0, 0), (0.5, 0), (0.1, 0.7)])
def test_it_is_within_half_a_percent_of_the_best_c(numbers, shops, rows, settings, options):
    ratios = []
    for seed in range(3):
        columns, truth, labels = table(rows, seed, numbers, shops)
        whole = Sketch([*list(columns)[:-1], Feature("shop", values=tuple(range(50)))], **settings)
        fold = whole.upsert if "updates" in settings else whole.insert
        fold({name: each[:rows] for name, each in columns.items()}, labels, ids=range(rows))
        new, losses = {name: each[rows:] for name, each in columns.items()}, []
        for strength in ("auto", *10 ** np.arange(-4, 1.0)):
            told = whole.solve(C=strength, **options).probabilities(new)
            losses.append(
                -np.mean(truth[rows:] * np.log(told) + (1 - truth[rows:]) * np.log1p(-told))
            )
        ratios.append(losses[0] / min(losses[1:]))
    assert np.median(ratios) < 1.005


def test_units_and_offsets_change_no_prediction():
    data = normal(500, strength=0.3)
    moved = Data(data.features * [1e-5, 1, 1e9, 60, 1] + [0, 0, 0, 1.7e9, -40], data.labels)
    ours, theirs = (solved(sketch(each), C="auto") for each in (data, moved))
    assert theirs.probabilities(moved.features) == pytest.approx(
        ours.probabilities(data.features), abs=1e-4
    )


def test_one_wild_value_does_not_silence_a_strong_number():
    data = normal(1000)
    before = solved(sketch(data), C="auto").coefficients["x1"]
    data.features[0, 1] = 1e12 * np.sign(before) * (2.0 * data.labels[0] - 1)
    assert solved(sketch(data), C="auto").coefficients["x1"] == pytest.approx(before, rel=0.05)


def test_separable_rows_get_a_finite_fit():
    rows = normal(2000).features
    labels = rows[:, 0] > rows[:, 1]
    classifier = SketchClassifier(C="auto").fit(rows[:300], labels[:300])
    assert classifier.model_.warnings == ()
    assert log_loss(labels[300:], classifier.predict_proba(rows[300:])) < 0.1
