"""Newton's method for a smooth convex objective, safe on singular and badly scaled Hessians."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from sketchfit.utils.arrays import Floats

Line = Callable[[float], tuple[float, float]]  # step length -> value and slope there

MOST_STEPS = 200
_MOST_PROBES = 60
_FLAT_ENOUGH = 0.1  # a line search ends when the slope is down to this share of where it began


class Objective(Protocol):
    def derivatives(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Value, gradient and Hessian."""

    def along(self, point: Floats, direction: Floats) -> Line:
        """The objective on a line, which is far cheaper to evaluate."""


class Minimum(NamedTuple):
    point: Floats
    hessian: Floats  # from just before the last, negligible, step
    converged: bool


def minimise(objective: Objective, start: Floats, tolerance: float) -> Minimum:
    """Descend until a step promises less than `tolerance` × (1 + |value|)."""
    point, curvatures = start, np.zeros(len(start))
    for _ in range(MOST_STEPS):
        value, gradient, hessian = objective.derivatives(point)
        direction = -solve_positive(hessian, gradient)
        slope = float(gradient @ direction)
        if slope >= 0:
            return Minimum(point, hessian, converged=True)
        length = _step_length(objective.along(point, direction), value, slope)
        point = point + length * direction
        # One far outlier can inflate the Hessian, so that the step promises too little. The signs
        # are a step that had to be lengthened, or a diagonal that has halved. Then do not stop yet.
        steady = length < 2 and np.all(np.diag(hessian) >= curvatures / 2)
        curvatures = np.diag(hessian)
        promised = -slope / (1 + abs(value))
        if promised <= (tolerance if steady else 1e-25):
            return Minimum(point, hessian, converged=True)
        if length == 0:
            return Minimum(point, hessian, converged=promised <= 1e-8)
    return Minimum(point, hessian, converged=False)


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    return np.asarray(linalg.cho_solve((cholesky(matrix), True), right, check_finite=False))


def inverse_root(matrix: Floats) -> Floats:
    """W with W Wᵀ = matrix⁻¹. If `matrix` is a covariance, multiplying by W whitens the rows."""
    inverse, _ = linalg.lapack.dtrtri(cholesky(matrix), lower=True)
    return np.ascontiguousarray(inverse.T)


def cholesky(matrix: Floats) -> Floats:
    """Factor a positive semi-definite matrix, damping it as little as rounding allows."""
    diagonal = np.diag(matrix)
    scale = np.sqrt(np.where(diagonal > 1e-200, diagonal, 1))
    balanced = matrix / scale / scale[:, None]
    damping = 1e-14
    while True:
        np.fill_diagonal(balanced, 1 + damping)
        try:
            return np.asarray(linalg.cholesky(balanced, lower=True) * scale[:, None])
        except linalg.LinAlgError:
            damping *= 100


def _step_length(line: Line, start_value: float, start_slope: float) -> float:
    """Bracket the line's minimum by its slope, which keeps its precision when values do not."""
    low, high, length = 0.0, np.inf, 1.0
    rounding = 1e-14 * abs(start_value)
    for _ in range(_MOST_PROBES):
        value, slope = line(length)
        if abs(slope) <= -_FLAT_ENOUGH * start_slope and value <= start_value + rounding:
            return length
        if slope < 0:
            low = length
        else:
            high = length
        if high == np.inf:
            length *= 2
        else:
            length = (low + high) / 2 if low else high / 4
    return low
