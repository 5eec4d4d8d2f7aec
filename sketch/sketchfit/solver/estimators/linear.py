"""The fit of a problem's own columns, under a penalty."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sketchfit.solver.estimators.guarded import Problem, RowBlocks
from sketchfit.solver.objectives.lasso import minimise_with_l1
from sketchfit.solver.objectives.logistic import LogisticLoss
from sketchfit.solver.objectives.newton import Minimum, inverse_root
from sketchfit.utils.arrays import Flags, Floats

# For each row. It picks among the equal fits of dependent columns, and keeps separable ones finite.
_RIDGE = 1e-10
_THINNING = 8  # a fit of every eighth row is a cheap start


class Penalty(NamedTuple):
    """xᵀ matrix x / 2 + Σ l1 × |x|, for a point x in the problem's basis."""

    ridge: float  # the tiny one that every fit has
    matrix: Floats  # that ridge, and the L2 part of the user's C
    l1: Floats


@dataclass(frozen=True)
class Fit:
    blocks: RowBlocks
    penalty: Floats  # the whole quadratic part, with the problem's prior
    l1: Floats
    minimum: Minimum

    @property
    def loss(self) -> LogisticLoss:
        return LogisticLoss(self.blocks, self.penalty)

    @cached_property
    def root(self) -> Floats:
        """R with R Rᵀ the inverse Hessian, over the coefficients that L1 does not hold at 0."""
        free: Flags = (self.minimum.point != 0) | (self.l1 == 0)
        root = np.zeros((len(free), np.count_nonzero(free)))
        if free.any():
            root[free] = inverse_root(self.minimum.hessian[np.ix_(free, free)])
        return root


def penalty_of(problem: Problem, C: float | None = None, l1_ratio: float = 0.0) -> Penalty:
    """scikit-learn's penalty, which is on the coefficients in the data's own units."""
    ridge = _RIDGE * float(problem.sampled.weights.sum()) / problem.collinearity**2
    matrix, l1 = ridge * np.eye(problem.width), np.zeros(problem.width)
    if C is not None:
        matrix += problem.basis.penalty_matrix(np.full(problem.columns, (1 - l1_ratio) / C))
        l1[: problem.columns] = l1_ratio / (C * problem.basis.units[: problem.columns])
    return Penalty(ridge, matrix, l1)


def linear_fit(problem: Problem, penalty: Penalty, start: Floats | None = None) -> Fit:
    blocks, matrix = problem.blocks, penalty.matrix + problem.prior
    start = _first_guess(problem, penalty) if start is None else start
    # A sample's own error is thousands of times the looser tolerance.
    tolerance = 1e-10 if problem.sampled.is_everything else 1e-7
    minimum = minimise_with_l1(LogisticLoss(blocks, matrix), penalty.l1, start, tolerance)
    return Fit(blocks, matrix, penalty.l1, minimum)


def _first_guess(problem: Problem, penalty: Penalty) -> Floats:
    zeros, sampled = np.zeros(problem.width), problem.sampled
    if sampled.is_everything or len(sampled.labels) <= 20 * _THINNING * problem.width:
        return zeros
    thinned = (
        *(each.thinned(_THINNING) for each in problem.blocks.sampled),
        problem.blocks.imputed,
    )
    rough = LogisticLoss(thinned, penalty.matrix + _THINNING**2 * problem.prior)
    return minimise_with_l1(rough, penalty.l1, zeros, 1e-3).point
