"""Each smooth's L2 penalty, by Fellner and Schall's update of the marginal likelihood."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sketchfit.solver.additive.design import ridges_of, spans_of
from sketchfit.solver.additive.smooths import Smooth
from sketchfit.solver.objectives.newton import Minimum, inverse_root, solve_positive

_UPDATES = 4
_SIZES = (1e-3, 5.0)  # the bounds on `Smooth.size`


def retuned(smooths: Sequence[Smooth], minimum: Minimum) -> list[Smooth]:
    """Set each one's size. It uses the loss's quadratic approximation, so it reads no rows."""
    first, hessian = len(minimum.point) - sum(smooth.width for smooth in smooths), minimum.hessian
    shared = hessian[:first, first:]
    curvature = hessian[first:, first:] - shared.T @ solve_positive(hessian[:first, :first], shared)
    pull = curvature @ minimum.point[first:]
    curvature -= np.diag(ridges_of(smooths))
    tuned = list(smooths)
    for _ in range(_UPDATES):
        root = inverse_root(curvature + np.diag(ridges_of(tuned)))
        point, variances = root @ (pull @ root), np.sum(root**2, axis=1)
        for index, (smooth, span) in enumerate(zip(tuned, spans_of(tuned), strict=True)):
            freedom = max(smooth.width - smooth.ridge * variances[span].sum(), 1e-9)
            size = np.clip(np.sqrt(point[span] @ point[span] / freedom), *_SIZES)
            tuned[index] = replace(smooth, size=float(size))
    return tuned
