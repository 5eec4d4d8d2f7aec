"""How far a fit is likely to be from the exact one, and from the truth."""

from typing import NamedTuple

import numpy as np

from sketchfit.solver.conversion import Converter
from sketchfit.solver.estimators.calibration import removed_noise
from sketchfit.solver.estimators.guarded import Problem
from sketchfit.solver.estimators.linear import Fit
from sketchfit.solver.objectives.folds import FOLDS
from sketchfit.solver.objectives.logistic import Block, losses_and_errors
from sketchfit.solver.objectives.matrices import gram, squared_distances, squared_norms
from sketchfit.solver.objectives.newton import inverse_root
from sketchfit.utils.arrays import Floats

_MOST_LEVERAGE = 0.9
_FOLDS_SHARE = 1 - 1 / (2 * FOLDS - 1)  # of the folds' extra loss; the rest is for want of a fold
_ROWS_FOR_TRUST = (4, 10)  # a coefficient; with fewer, the sample may be learnt by heart
_RIDGE_DECIDES = 1e-3  # the share of a variance from which only the ridge keeps it finite


class Uncertainty(NamedTuple):
    excess: float  # of the total loss over the exact fit's
    variances: Floats  # of the converter's numbers; infinite where undetermined
    at_stake: float  # the excess that would come of imputed rows that all mislead
    overfit: float  # the share of a row's move, when its fold is left out, that undoes overfitting


def uncertainty_of(problem: Problem, fit: Fit, ridge: float, converter: Converter) -> Uncertainty:
    """With H the Hessian and V the covariance of the gradient, the excess is tr(H⁻¹V) / 2."""
    minimum, blocks = fit.minimum, fit.loss.blocks
    root = np.zeros((len(fit.free), np.count_nonzero(fit.free)))
    if fit.free.any():
        root[fit.free] = inverse_root(minimum.hessian[np.ix_(fit.free, fit.free)])
    inverse = root @ root.T
    noise, removed = _sampling_noise(problem, fit, root)
    overfit = _overfit(fit, root, float(np.sum(inverse * noise)), removed)
    if len(noise) == problem.width:  # calibration knows nothing of curves and crosses
        noise -= removed
    excess = max(0.0, float(np.sum(inverse * noise)) / 2)

    # Imputed rows can also all err the same way, by about as much as they pull together. That is
    # more a bound than an estimate, so it may at most double the excess.
    pull, singly = _imputed_pull(blocks[-1], minimum.point, root)
    together = float(np.sum((pull @ root) ** 2)) / 2
    at_stake = max(0.0, together - singly)
    if shared := min(at_stake, excess):
        noise += np.outer(pull, pull) * (shared / together)

    # The data's own noise is H, except that a row of weight w varies as w² and not w.
    noise += minimum.hessian
    is_weighted = any(np.any(stratum.importance != 1) for stratum in problem.strata)
    for stratum, block in zip(problem.strata if is_weighted else (), blocks, strict=False):
        errors = losses_and_errors(block.margins(minimum.point))[1]
        noise += gram(block.rows, block.weights * stratum.importance * errors**2)
        noise -= gram(block.rows, block.weights * errors * (1 - errors))
    response = converter(inverse)
    variances = np.maximum(np.sum((response @ noise) * response, axis=1), 0)
    plain = np.sum(converter(root) ** 2, axis=1)
    undetermined = ridge * np.sum(response**2, axis=1) >= _RIDGE_DECIDES * plain
    return Uncertainty(
        excess + shared, np.where(undetermined, np.inf, variances), at_stake, overfit
    )


def _overfit(fit: Fit, root: Floats, sampling: float, removed: Floats) -> float:
    """A fit without one fold is noisier than the model, and so understates it.

    It has fewer rows, and they no longer add up to the known totals. Each source of noise V moves
    held-out rows in proportion to tr(H⁻¹V), which for the data's own is the number of coefficients.
    """
    linear = root[: len(removed), : np.count_nonzero(fit.free[: len(removed)])]
    left = max(0.0, sampling - float(np.sum(linear * (removed @ linear))))
    coefficients = max(root.shape[1], 1)
    share = (coefficients + left * _FOLDS_SHARE) / (coefficients + sampling)
    return float(np.interp(len(fit.held_out) / coefficients, _ROWS_FOR_TRUST, (1, share)))


def _imputed_pull(imputed: Block, point: Floats, root: Floats) -> tuple[Floats, float]:
    """Their gradient, and the excess that they account for as independent guesses."""
    slopes = imputed.weights * imputed.factors * losses_and_errors(imputed.margins(point))[1]
    return slopes @ imputed.rows, float(slopes**2 @ squared_norms(imputed.rows @ root)) / 2


def _sampling_noise(problem: Problem, fit: Fit, root: Floats) -> tuple[Floats, Floats]:
    """The gradient's, and the part in the linear columns that calibration removes."""
    (*from_sample, imputed), point = fit.loss.blocks, fit.minimum.point
    errors = losses_and_errors(imputed.margins(point))[1]
    # An imputed row is a guess, so all of its pull counts as noise.
    noise = gram(imputed.rows, (imputed.weights * errors) ** 2)
    width, removed = problem.width, np.zeros((problem.width, problem.width))
    held_out = np.split(fit.held_out, [len(from_sample[0].weights)])
    for stratum, block, slack, left_out in zip(
        problem.strata, from_sample, problem.slacks, held_out, strict=False
    ):
        if not stratum.unseen_weights.any():
            continue
        if len(point) > width:
            errors = losses_and_errors(left_out)[1]
        else:
            errors = losses_and_errors(block.margins(point))[1]
            # The fit has bent towards each sampled row, more so the more leverage it has.
            leverages = (
                stratum.unseen_weights * errors * (1 - errors) * squared_distances(block.rows, root)
            )
            errors = np.minimum(errors / (1 - np.minimum(leverages, _MOST_LEVERAGE)), 1)
        noise += gram(block.rows, stratum.unseen_weights * block.weights * errors**2)
        if slack is not None:
            removed += removed_noise(stratum, errors, slack)[:width, :width]
    return noise, removed
