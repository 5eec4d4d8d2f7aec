"""How far a fit is likely to be from the exact one, and from the truth.

H is the loss's Hessian, and V the covariance that sampling gives to its gradient.
"""

from typing import NamedTuple

import numpy as np

from sketchfit.solver.conversion import Converter
from sketchfit.solver.estimators.calibration import removed_noise
from sketchfit.solver.estimators.guarded import Problem
from sketchfit.solver.estimators.linear import Fit
from sketchfit.solver.objectives.logistic import Block, errors_at
from sketchfit.solver.objectives.matrices import gram, squared_distances, squared_norms
from sketchfit.utils.arrays import Floats, Integers

_MOST_LEVERAGE = 0.9
_RIDGE_DECIDES = 1e-3  # the share of a variance from which only the ridge keeps it finite


class Uncertainty(NamedTuple):
    excess: float  # of the total loss over the exact fit's: tr(H⁻¹V) / 2
    variances: Floats  # of the converter's numbers; infinite where undetermined
    at_stake: float  # the excess that would come of imputed rows that all mislead


def uncertainty_of(
    problem: Problem, fit: Fit, held_out: Floats, ridge: float, converter: Converter
) -> Uncertainty:
    """`held_out` has each sampled row's margin under a fit without it."""
    minimum, root = fit.minimum, fit.root
    inverse = root @ root.T
    noise = _sampling_noise(problem, fit, held_out if len(root) > problem.width else None)
    excess = max(0.0, float(np.sum(inverse * noise)) / 2)

    # Imputed rows can also all err the same way, by about as much as they pull together. That is
    # more a bound than an estimate, so it may at most double the excess.
    pull, singly = _imputed_pull(fit.blocks.imputed, minimum.point, root)
    together = float(np.sum((pull @ root) ** 2)) / 2
    at_stake = max(0.0, together - singly)
    if shared := min(at_stake, excess):
        noise += np.outer(pull, pull) * (shared / together)

    # The data's own noise is H, except that a row of weight w varies as w² and not w.
    noise += minimum.hessian
    if _is_weighted(problem):
        for stratum, block in zip(problem.strata, fit.blocks.sampled, strict=True):
            errors = errors_at(block.margins(minimum.point))
            noise += gram(block.rows, block.weights * stratum.importance * errors**2)
            noise -= gram(block.rows, block.weights * errors * (1 - errors))
    response = converter(inverse)
    variances = np.maximum(np.sum((response @ noise) * response, axis=1), 0)
    plain = np.sum(converter(root) ** 2, axis=1)
    undetermined = ridge * np.sum(response**2, axis=1) >= _RIDGE_DECIDES * plain
    return Uncertainty(excess + shared, np.where(undetermined, np.inf, variances), at_stake)


def gradient_noise(problem: Problem, fit: Fit, starts: Integers) -> Floats:
    """The gradient's variance over its curvature, for each run of columns in a linear fit.

    It is 1 for an exact fit without weights. Sampling raises it.
    """
    own = 1.0
    if _is_weighted(problem):
        errors = errors_at(fit.blocks.margins(fit.minimum.point))[: len(problem.sampled.labels)]
        importance = np.concatenate([stratum.importance for stratum in problem.strata])
        weights = problem.sampled.weights * errors
        own = float(weights @ (importance * errors) / (weights @ (1 - errors)))
    sampling, curvature = (
        np.add.reduceat(np.diag(each)[: problem.columns].clip(0), starts)
        for each in (_sampling_noise(problem, fit), fit.minimum.hessian)
    )
    return np.asarray(own + sampling / curvature)


def _is_weighted(problem: Problem) -> bool:
    return any(np.any(stratum.importance != 1) for stratum in problem.strata)


def _imputed_pull(imputed: Block, point: Floats, root: Floats) -> tuple[Floats, float]:
    """Their gradient, and the excess that they account for as independent guesses."""
    slopes = imputed.weights * imputed.factors * errors_at(imputed.margins(point))
    return slopes @ imputed.rows, float(slopes**2 @ squared_norms(imputed.rows @ root)) / 2


def _sampling_noise(problem: Problem, fit: Fit, held_out: Floats | None = None) -> Floats:
    """V. A fit with curves or crosses gives `held_out`, and gets no credit for calibration."""
    imputed, point, width = fit.blocks.imputed, fit.minimum.point, problem.width
    # An imputed row is a guess, so all of its pull counts as noise.
    noise = gram(imputed.rows, (imputed.weights * errors_at(imputed.margins(point))) ** 2)
    for label, (stratum, block) in enumerate(zip(problem.strata, fit.blocks.sampled, strict=True)):
        if not (unseen := stratum.unseen_weights).any():
            continue
        if held_out is not None:
            errors = errors_at(held_out[problem.sampled.labels == label])
        else:
            errors = errors_at(block.margins(point))
            # The fit has bent towards each sampled row, more so the more leverage it has.
            leverages = unseen * errors * (1 - errors) * squared_distances(block.rows, fit.root)
            errors = np.minimum(errors / (1 - np.minimum(leverages, _MOST_LEVERAGE)), 1)
            if stratum.calibration is not None:
                noise -= removed_noise(stratum, errors, stratum.calibration.slack)[:width, :width]
        noise += gram(block.rows, unseen * block.weights * errors**2)
    return noise
