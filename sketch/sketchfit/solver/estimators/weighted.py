"""A sketch as weighted rows, for any solver of logistic regression."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchfit.core.snapshot import Snapshot
from sketchfit.solver.estimators.guarded import Problem, guarded_problem
from sketchfit.solver.estimators.paper import scaled_levels
from sketchfit.solver.estimators.sampled import sampled_rows
from sketchfit.solver.objectives.matrices import dense
from sketchfit.solver.options import DEFAULTS, SolveOptions
from sketchfit.utils.arrays import Floats, Integers


class WeightedRows(NamedTuple):
    """Fit these with no intercept of the solver's own: the sketch's is the last column."""

    rows: Floats
    labels: Integers
    weights: Floats


def weighted_rows(snapshot: Snapshot, options: SolveOptions = DEFAULTS) -> WeightedRows:
    """Rows whose plain weighted fit is the sketch's model, without `C` or the paper's clipping."""
    sampled = sampled_rows(snapshot)
    parts = [WeightedRows(dense(sampled.rows), sampled.labels, sampled.weights)]
    if not sampled.is_everything and snapshot.settings.method == "guarded":
        parts = list(_guarded_rows(guarded_problem(snapshot)))
    elif not sampled.is_everything:
        for rows, weights in scaled_levels(snapshot, options.scaling):
            parts.append(WeightedRows(rows, np.zeros(len(rows), np.int64), weights))
    return WeightedRows(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _guarded_rows(problem: Problem) -> Iterator[WeightedRows]:
    sampled, imputed = problem.sampled, problem.blocks.imputed
    weights = np.concatenate([block.weights for block in problem.blocks.sampled])
    yield WeightedRows(dense(sampled.rows), sampled.labels, weights)
    yield WeightedRows(problem.basis.rows(imputed.rows), problem.imputed.labels, imputed.weights)

    # Express the quadratic prior as rows. A small row that is given once with each label adds
    # about 2 ln 2 + margin² / 4 to the loss.
    strengths, directions = np.linalg.eigh(problem.prior)
    weight = float(weights.mean())
    real = strengths > 1e-12 * strengths[-1]
    rows = problem.basis.rows((directions[:, real] * np.sqrt(2 * strengths[real] / weight)).T)
    for label in (0, 1):
        yield WeightedRows(rows, np.full(len(rows), label), np.full(len(rows), weight))
