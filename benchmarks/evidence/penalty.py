"""`C = "auto"` against the best `C` of a grid, which is chosen in hindsight on the new rows."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import StandardScaler

from benchmarks.curves.gains import Split
from benchmarks.evidence.tables import Draw, generated, real, small_tables
from benchmarks.speed.bench import table

GRID = 10.0 ** np.arange(-4, 2.5, 0.5)
HEADING = ("Data", "Over the best C", "Worst seed", "Over the best on standardised numbers")


def cases(folder: Path | None) -> Iterator[tuple[str, Draw]]:
    yield from small_tables().items()
    for name in ("Flights", "Covertype", "KDD Cup"):
        yield f"{name}, 2,000 rows", real(name, folder, 2000)
    yield "Noise, 200 values", generated(2000, values=200, numbers=10, intercept=-3)
    yield "50 weak numbers", generated(1000, numbers=50, number_effect=0.15)
    yield "5 strong numbers in 50", generated(1000, numbers=50, number_effect=1, strong=5)
    shops = generated(3000, values=200, value_effect=0.5, numbers=5, number_effect=0.5)
    yield "200 values", shops
    rare = generated(
        100_000, values=200, value_effect=0.3, numbers=5, number_effect=0.5, intercept=-4
    )
    yield "200 values, 100,000 rows, 3% positive", rare


def measure(folder: Path | None, seeds: int, matching: str) -> None:
    lines = []
    for name, draw in (each for each in cases(folder) if matching in each[0]):
        raw, standardised = np.array([_ratios(draw(seed), seed) for seed in range(seeds)]).T
        figures = np.median(raw), raw.max(), np.median(standardised)
        lines.append([name, *(f"{each - 1:+.2%}" for each in figures)])
    table(HEADING, lines)


def _ratios(split: Split, seed: int) -> tuple[float, float]:
    sketch = split.sketch("rows", seed)
    auto, *grid = (split.loss_and_seconds(sketch, {"C": each})[0] for each in ("auto", *GRID))
    return auto / min(grid), auto / _best_standardised(split)


def _best_standardised(split: Split) -> float:
    """scikit-learn's fit of all the training rows."""
    numbers = split.train.select_dtypes("number").columns
    scaler = StandardScaler().fit(split.train[numbers])
    train, test = (pd.get_dummies(each, dtype=float) for each in (split.train, split.test))
    for each in (train, test):
        each[numbers] = scaler.transform(each[numbers])
    solver = LogisticRegression(solver="newton-cholesky", warm_start=True)
    fits = (solver.set_params(C=each).fit(train, split.labels) for each in GRID)
    return min(log_loss(split.truth, fit.predict_proba(test)) for fit in fits)
