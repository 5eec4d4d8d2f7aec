"""Adjust the sample's weights until it adds up to the totals that the sketch knows exactly.

The part of the gradient that is linear in a row then has no sampling noise.
"""

from dataclasses import replace

import numpy as np

from sketchfit.solver.estimators.unseen import Stratum
from sketchfit.solver.objectives.logistic import Block, LogisticLoss, losses_and_errors
from sketchfit.solver.objectives.matrices import gram
from sketchfit.solver.objectives.newton import minimise, solve_positive
from sketchfit.utils.arrays import Floats

_MOST_GROWTH = 4.0


def calibrated(stratum: Stratum, totals: Floats, slack: Floats) -> Stratum:
    """Multiply each mass by a logistic function of its row, between 0 and `_MOST_GROWTH`.

    `slack` is the scatter of the unseen rows. It lets a total go unmet where it comes from a few
    large rows, which no weights on ordinary ones should try to make up.
    """
    if totals[-1] <= 0:
        return replace(stratum, unseen_weights=np.zeros_like(stratum.unseen_weights))
    mass = stratum.unseen_weights if stratum.unseen_weights.any() else stratum.own_weights
    mass = mass / mass.sum()
    # The weights that are least certain move most.
    expansions = stratum.importance / stratum.chances
    usual = mass @ expansions
    freedom = expansions / usual
    block = Block(stratum.rows, _MOST_GROWTH * mass / freedom, freedom, -np.log(_MOST_GROWTH - 1))
    penalty = slack / (usual * totals[-1]) + 1e-9 * np.eye(len(totals))
    dual = LogisticLoss((block,), penalty, pull=totals / totals[-1])
    point = minimise(dual, np.zeros(len(totals)), 1e-4).point
    mass *= losses_and_errors(block.margins(point))[1]
    return replace(stratum, unseen_weights=mass * (totals[-1] / mass.sum()))


def removed_noise(stratum: Stratum, errors: Floats, slack: Floats) -> Floats:
    """The part of the covariance of Σ weight × error × row that calibration removes."""
    spread = stratum.unseen_weights * (stratum.own_weights + stratum.unseen_weights)
    shared = gram(stratum.rows, spread * errors)
    linear = gram(stratum.rows, spread) + slack
    linear += 1e-9 * spread.sum() * np.eye(len(linear))
    return np.asarray(shared @ solve_positive(linear, shared))
