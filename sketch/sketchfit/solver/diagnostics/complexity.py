"""The paper's μ: how much more of the margin a direction can get right than wrong."""

import math

from sketchfit.core.snapshot import Snapshot
from sketchfit.solver.estimators.guarded import guarded_problem
from sketchfit.solver.estimators.linear import linear_fit, penalty_of


def complexity_lower_bound(snapshot: Snapshot) -> float:
    """μ is a supremum over directions, so its value at the fitted one bounds it from below.

    That value is exact while the fit is, and otherwise estimated from the sketch.
    """
    problem = guarded_problem(snapshot)
    point = linear_fit(problem, penalty_of(problem)).minimum.point
    margins = problem.blocks.weights * problem.blocks.margins(point)
    wrong, right = float(margins[margins > 0].sum()), float(-margins[margins < 0].sum())
    if not wrong:
        return math.inf if right else 1.0
    return max(1.0, right / wrong)
