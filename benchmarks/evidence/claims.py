"""What a model claims of new rows, against what new rows then show."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.metrics import log_loss, roc_auc_score

from benchmarks.evidence.tables import Draw, generated, real, small_tables
from benchmarks.speed.bench import table

HEADING = (
    *("Data", "Updates", "Options", "AUC on new rows", "Median error", "Mean error"),
    *("Loss: median error", "Mean error", "Within 2 standard errors"),
)
AUTO, SHAPES = {"C": "auto"}, {"curves": True, "crosses": "auto"}
KINDS = ("rows", "cells", "upserts")


class Case(NamedTuple):
    name: str
    draw: Draw
    options: list[dict]
    kinds: tuple[str, ...] = ("rows",)


def cases(folder: Path | None) -> Iterator[Case]:
    usual = [{}, {"C": 1}, AUTO]
    yield Case("Noise, 4,200 rows, 200 values", generated(4200, values=200), usual)
    rare_noise = generated(2000, values=200, intercept=-3)
    yield Case("Noise, 2,000 rows, 200 values, 5% positive", rare_noise, usual)
    wide_noise = generated(20_000, values=1000, intercept=-4)
    yield Case("Noise, 20,000 rows, 1,000 values, 2% positive", wide_noise, [{"C": 1}])
    sampled_noise = generated(200_000, values=200, intercept=-3)
    yield Case("Noise, 200,000 rows, 200 values, 5% positive", sampled_noise, [{}], KINDS)
    shops = generated(4400, values=500, value_effect=0.7, numbers=5, number_effect=0.2)
    yield Case("4,400 rows, 500 values", shops, [{"C": 1}, AUTO, {"C": 1, "l1_ratio": 1}])
    weak = generated(4400, numbers=100, number_effect=0.15, strong=20)
    yield Case("4,400 rows, 100 numbers", weak, [{}, AUTO, AUTO | {"l1_ratio": 1}])
    bent = generated(4400, numbers=8, number_effect=0.2, bend=0.5)
    yield Case("4,400 rows, bent", bent, [SHAPES])
    rare = generated(
        300_000, values=200, value_effect=0.4, numbers=10, number_effect=0.3, intercept=-5
    )
    yield Case("300,000 rows, 200 values, 1% positive", rare, [AUTO], KINDS)
    yield Case("Flights, 9,000 rows", real("Flights", folder, 9000), [AUTO, AUTO | SHAPES])
    yield Case("Covertype, 4,400 rows", real("Covertype", folder, 4400), [{}, AUTO | SHAPES])
    for name in ("Flights", "Covertype", "KDD Cup"):
        yield Case(name, real(name, folder), [{}, SHAPES], KINDS)
    for name, draw in small_tables().items():
        yield Case(name, draw, [{}, AUTO])


def measure(folder: Path | None, seeds: int, matching: str) -> None:
    print("Errors are the claim less the truth, so a flattering AUC's is above 0.\n")
    chosen = (case for case in cases(folder) if matching in case.name)
    table(HEADING, [line for case in chosen for line in _lines(case, seeds)])


def _lines(case: Case, seeds: int) -> Iterator[list[str]]:
    runs = np.array([list(_figures(case, seed)) for seed in range(seeds)])
    titles = [(kind, options) for kind in case.kinds for options in case.options]
    for (kind, options), figures in zip(titles, runs.transpose(1, 2, 0), strict=True):
        auc, auc_error, standard_error, loss_error = figures
        yield [
            case.name,
            kind,
            ", ".join(f"{name} = {value}" for name, value in options.items()) or "none",
            f"{np.median(auc):.3f}",
            f"{np.median(np.abs(auc_error)):.4f}",
            f"{auc_error.mean():+.4f}",
            f"{np.median(np.abs(loss_error)):.1%}",
            f"{loss_error.mean():+.1%}",
            f"{np.mean(np.abs(auc_error) < 2 * standard_error):.0%}",
        ]


def _figures(case: Case, seed: int) -> Iterator[tuple[float, ...]]:
    split = case.draw(seed)
    for sketch in (split.sketch(kind, seed) for kind in case.kinds):
        for model in (sketch.solve(**options) for options in case.options):
            given = split.truth, model.probabilities(split.test)
            auc, loss = roc_auc_score(*given), log_loss(*given)
            errors = model.estimated_auc - auc, model.estimated_auc_standard_error
            yield auc, *errors, model.held_out_log_loss / loss - 1
