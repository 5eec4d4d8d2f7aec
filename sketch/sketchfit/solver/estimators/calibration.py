"""Adjust the sample's weights until it adds up to the totals that the sketch knows exactly.

This is calibration in the sense of survey sampling. The part of the gradient that is linear in a
row then has no sampling noise.
"""

from dataclasses import replace

import numpy as np

from sketchfit.solver.estimators.unseen import Calibration, Stratum
from sketchfit.solver.objectives.logistic import Block, LogisticLoss, errors_at
from sketchfit.solver.objectives.matrices import gram, products
from sketchfit.solver.objectives.newton import inverse_root, minimise, solve_positive
from sketchfit.solver.objectives.refits import Reweighted, refitted
from sketchfit.utils.arrays import Flags, Floats

_MOST_GROWTH = 4.0
_REFIT_STEPS = 3


def calibrated(stratum: Stratum, totals: Floats, slack: Floats) -> Stratum:
    """Multiply each unseen weight by a logistic function of its row, from 0 to `_MOST_GROWTH`.

    The function's coefficients minimise a logistic loss whose gradient is the totals' shortfall.
    `slack` is the scatter matrix of the unseen rows. It lets a total go unmet where it comes from
    a few large rows, which no weights on ordinary ones should try to make up.
    """
    if totals[-1] <= 0:
        return replace(stratum, unseen_weights=np.zeros_like(stratum.unseen_weights))
    shares = stratum.unseen_weights if stratum.unseen_weights.any() else stratum.own_weights
    shares = shares / shares.sum()
    # The weights that are least certain move most.
    expansions = stratum.importance / stratum.chances
    usual = shares @ expansions
    freedom = expansions / usual
    block = Block(stratum.rows, _MOST_GROWTH * shares / freedom, freedom, -np.log(_MOST_GROWTH - 1))
    penalty = slack / (usual * totals[-1]) + 1e-9 * np.eye(len(totals))
    dual = LogisticLoss((block,), penalty, pull=totals / totals[-1])
    minimum = minimise(dual, np.zeros(len(totals)), 1e-4)
    shares *= errors_at(block.margins(minimum.point))
    weights = shares * (totals[-1] / shares.sum())
    return replace(stratum, unseen_weights=weights, calibration=Calibration(dual, minimum, slack))


def weights_using(stratum: Stratum, is_used: Flags) -> Floats:
    """The weights if only some of the rows had been sampled: a line for each line of `is_used`.

    Each subset is calibrated again, and keeps the label's total weight. Otherwise it would miss
    the totals by just what the rows left out add, and would predict them worse than new rows.
    """
    weights = is_used * stratum.unseen_weights
    if stratum.calibration is not None:
        dual, minimum, _ = stratum.calibration
        [block] = dual.blocks
        starting = _scaled_to(block.weights.sum(), is_used * block.weights)
        variants, root = Reweighted(dual, [starting]), inverse_root(minimum.hessian)
        points, _ = refitted(variants, minimum.point, root, _REFIT_STEPS)
        margins = products(block.rows, points) * block.factors + block.offset
        weights = starting * block.factors * errors_at(margins)
    weights = _scaled_to(stratum.unseen_weights.sum(), weights) + is_used * stratum.own_weights
    return _scaled_to(stratum.weights.sum(), weights)


def removed_noise(stratum: Stratum, errors: Floats, slack: Floats) -> Floats:
    """The part of the covariance of Σ weight × error × row that calibration removes."""
    spread = stratum.unseen_weights * stratum.weights
    shared = gram(stratum.rows, spread * errors)
    linear = gram(stratum.rows, spread) + slack
    linear += 1e-9 * spread.sum() * np.eye(len(linear))
    return np.asarray(shared @ solve_positive(linear, shared))


def _scaled_to(total: float, weights: Floats) -> Floats:
    sums = weights.sum(axis=1, keepdims=True)
    return np.asarray(weights / np.where(sums > 0, sums, 1) * total)
