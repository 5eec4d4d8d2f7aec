"""Whether some direction gets rows more right without limit, so that no finite fit is best."""

import numpy as np

from sketchfit.solver.estimators.guarded import Problem
from sketchfit.solver.objectives.logistic import Block, LogisticLoss
from sketchfit.solver.objectives.newton import Minimum, minimise, solve_positive
from sketchfit.utils.arrays import Flags, Floats


def all_separable(problem: Problem, point: Floats, ridge: Floats) -> bool:
    """Whether a plane has every sampled row on its right side."""
    from_sample = problem.blocks[:2]
    wrong = sum(int(np.count_nonzero(block.margins(point) >= 0)) for block in from_sample)
    if problem.sampled.is_everything:
        return not wrong
    # The prior and the imputed rows leave a few rows wrong even so. Those get a fit without them,
    # unless the loss says that the buckets have ruled the plane out.
    rows = len(problem.sampled.own_weights)
    loss = sum(block.loss(point) for block in from_sample) / problem.sampled.weights.sum()
    if wrong > 0.02 * rows or loss > 0.2:
        return False
    nearest = [
        np.argsort(-block.margins(point))[: rows // 20 + problem.width] for block in from_sample
    ]
    for part in (nearest, [np.arange(len(block.weights)) for block in from_sample]):
        blocks = tuple(
            Block(block.rows[chosen], block.weights[chosen], block.factors)
            for block, chosen in zip(from_sample, part, strict=True)
        )
        free = minimise(LogisticLoss(blocks, ridge * 1e-3), point, 1e-4).point
        if any(block.margins(free).max() >= 0 for block in blocks):
            return False
    return True


def separating_columns(problem: Problem, minimum: Minimum) -> Flags | None:
    """For an exact fit, the columns that separate some of the rows, if any do."""
    # Without the ridge, Newton's next step is then still a long one, and it harms no row.
    free = LogisticLoss(problem.blocks, np.zeros_like(minimum.hessian))
    step = -solve_positive(minimum.hessian, free.derivatives(minimum.point)[1])
    changes = np.concatenate([block.rates(step) for block in problem.blocks])
    if changes.min() > -0.5 or changes.max() > 0.01:
        return None
    return np.asarray(np.abs(step) > 0.3 * np.abs(step).max())
