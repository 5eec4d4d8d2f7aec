"""The paper's clipped objective, in which only the K largest losses of each level count.

The sum of the K largest of some numbers is the least K t + Σ max(number − t, 0) over all t. With
the corner of that max rounded, Newton's method applies; the rounding then shrinks step by step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchfit.solver.objectives.logistic import Block, LogisticLoss, losses_and_errors
from sketchfit.solver.objectives.matrices import gram
from sketchfit.solver.objectives.newton import Line, Minimum, minimise
from sketchfit.utils.arrays import Floats


def clipped_loss(smooth: LogisticLoss, levels: Sequence[Block], kept: int, point: Floats) -> float:
    value, _ = smooth.along(point, point)(0)
    for level in levels:
        losses = level.weights * losses_and_errors(level.margins(point))[0]
        value += float(np.sort(losses)[-kept:].sum())
    return value


def minimise_clipped(
    smooth: LogisticLoss, levels: Sequence[Block], kept: int, last_gap: float
) -> Minimum:
    """It ends within about `last_gap` of the minimum, as a share of the objective."""
    width = len(smooth.penalty)
    buckets = sum(len(level.weights) for level in levels)
    point = np.zeros(width + len(levels))
    rounding = clipped_loss(smooth, levels, kept, point[:width]) / buckets
    while True:
        gap = rounding * buckets / clipped_loss(smooth, levels, kept, point[:width])
        tolerance = 1e-10 if gap <= last_gap else 1e-4 * min(gap, 1)
        point, hessian, converged = minimise(
            _Rounded(smooth, levels, kept, rounding), point, tolerance
        )
        if gap <= last_gap:
            return Minimum(point[:width], hessian[:width, :width], converged)
        rounding /= 10


@dataclass(frozen=True)
class _Rounded:
    """Its point is the coefficients, and then each level's t."""

    smooth: LogisticLoss
    levels: Sequence[Block]
    kept: int
    rounding: float

    def derivatives(self, point: Floats) -> tuple[float, Floats, Floats]:
        width = len(self.smooth.penalty)
        gradient, hessian = np.zeros(len(point)), np.zeros((len(point), len(point)))
        value, gradient[:width], hessian[:width, :width] = self.smooth.derivatives(point[:width])
        for place, level in enumerate(self.levels, width):
            losses, errors = losses_and_errors(level.margins(point[:width]))
            excess, shares, bends = self._corner(level.weights * losses - point[place])
            slopes = level.weights * errors
            value += self.kept * point[place] + excess.sum()
            gradient[:width] += (shares * slopes) @ level.rows
            gradient[place] = self.kept - shares.sum()
            curvatures = slopes * (bends * slopes + shares * (1 - errors))
            hessian[:width, :width] += gram(level.rows, curvatures)
            hessian[place, :width] = hessian[:width, place] = -(bends * slopes) @ level.rows
            hessian[place, place] = bends.sum()
        return value, gradient, hessian

    def along(self, point: Floats, direction: Floats) -> Line:
        width = len(self.smooth.penalty)
        smooth = self.smooth.along(point[:width], direction[:width])
        margins = np.array([level.margins(point[:width]) for level in self.levels])
        rates = np.array([level.rates(direction[:width]) for level in self.levels])
        weights = np.array([level.weights for level in self.levels])
        cuts, drifts = point[width:, None], direction[width:, None]

        def line(length: float) -> tuple[float, float]:
            value, slope = smooth(length)
            losses, errors = losses_and_errors(margins + length * rates)
            moved = cuts + length * drifts
            excess, shares, _ = self._corner(weights * losses - moved)
            value += self.kept * moved.sum() + excess.sum()
            slope += self.kept * drifts.sum() + np.sum(shares * (weights * errors * rates - drifts))
            return float(value), float(slope)

        return line

    def _corner(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """A hyperbola at most `rounding` above max(value, 0), and its two derivatives."""
        radii = np.sqrt(values**2 + 4 * self.rounding**2)
        heights = np.maximum(values, 0) + 2 * self.rounding**2 / (radii + np.abs(values))
        return heights, heights / radii, 2 * (self.rounding / radii) ** 2 / radii
