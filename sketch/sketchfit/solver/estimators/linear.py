"""The fit of a problem's own columns, under the user's penalty."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchfit.core.snapshot import Snapshot
from sketchfit.solver.estimators.guarded import Problem
from sketchfit.solver.objectives.folds import held_out_margins
from sketchfit.solver.objectives.lasso import minimise_with_l1
from sketchfit.solver.objectives.logistic import LogisticLoss
from sketchfit.solver.objectives.newton import Minimum
from sketchfit.solver.options import DEFAULTS, SolveOptions
from sketchfit.utils.arrays import Flags, Floats, Integers

# For each row. It picks among the equal fits of dependent columns, and keeps separable ones finite.
_RIDGE = 1e-10
_THINNING = 8  # a fit of every eighth row is a cheap start


class Penalty(NamedTuple):
    ridge: float
    matrix: Floats  # the ridge and the L2 part of the user's C
    l1: Floats


@dataclass(frozen=True)
class Fit:
    loss: LogisticLoss
    l1: Floats
    minimum: Minimum
    held_out: Floats  # each sampled row's margin, had its fold been left out

    @classmethod
    def at(
        cls, loss: LogisticLoss, l1: Floats, minimum: Minimum, folds: Sequence[Integers]
    ) -> "Fit":
        held_out = held_out_margins(loss, minimum.point, folds, l1)
        return cls(loss, l1, minimum, np.concatenate(held_out))

    @property
    def free(self) -> Flags:
        """The coefficients that L1 does not hold at 0."""
        return np.asarray((self.minimum.point != 0) | (self.l1 == 0))


def penalty_of(snapshot: Snapshot, problem: Problem, options: SolveOptions = DEFAULTS) -> Penalty:
    ridge = _RIDGE * float(problem.sampled.weights.sum())
    diagonal, l1 = np.full(problem.width, ridge), np.zeros(problem.width)
    if options.C is not None:
        units = problem.basis.units[: len(snapshot.settings.columns)]
        diagonal[: len(units)] += (1 - options.l1_ratio) / (options.C * units**2)
        l1[: len(units)] = options.l1_ratio / (options.C * units)
    return Penalty(ridge, np.diag(diagonal), l1)


def linear_fit(problem: Problem, penalty: Penalty, folds: Sequence[Integers]) -> Fit:
    loss = LogisticLoss(problem.blocks, penalty.matrix + problem.prior)
    return Fit.at(loss, penalty.l1, minimise_guarded(problem, penalty), folds)


def minimise_guarded(problem: Problem, penalty: Penalty) -> Minimum:
    objective = LogisticLoss(problem.blocks, penalty.matrix + problem.prior)
    start = np.zeros(problem.width)
    if problem.sampled.is_everything:
        return minimise_with_l1(objective, penalty.l1, start, 1e-10)
    if len(problem.sampled.own_weights) > 20 * _THINNING * problem.width:
        *from_sample, imputed = problem.blocks
        thinned = (*(block.thinned(_THINNING) for block in from_sample), imputed)
        rough = LogisticLoss(thinned, penalty.matrix + _THINNING**2 * problem.prior)
        start = minimise_with_l1(rough, penalty.l1, start, 1e-3).point
    # The sample's own error is thousands of times this tolerance.
    return minimise_with_l1(objective, penalty.l1, start, 1e-7)
