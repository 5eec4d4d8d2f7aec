"""A curve or a cross as columns of a fit.

A curve is a sum of cosines. The faster ones are scaled down, so that one L2 penalty on all their
coefficients penalises roughness, and the curve bends only where the data supports a bend.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sketchfit.terms.axis import Axis
from sketchfit.utils.arrays import Floats

_DECAY = 1.25  # the cosine with k half-periods is divided by k to this power


@dataclass(frozen=True, eq=False)
class AxisBasis:
    """An axis, and the basis functions along it.

    A number's are cosines over its knots, and a category has an indicator for each value. Each is
    centred to a mean of 0 over the rows, which keeps a feature's own effect out of its crosses.
    """

    axis: Axis
    functions: Floats  # a row for each knot or category, and a column for each function

    @classmethod
    def of(cls, axis: Axis, weights: Floats) -> "AxisBasis":
        """`weights` is how much of the data falls on each knot or category."""
        functions = _waves(np.array(axis.knots)) if axis.knots else np.eye(len(axis))
        return cls(axis, functions - weights @ functions / (weights.sum() or 1))

    @property
    def width(self) -> int:
        return int(self.functions.shape[1])

    def reaching(self, low: float, high: float) -> "AxisBasis":
        """A copy whose end knots reach at least from `low` to `high`."""
        first, *inner, last = self.axis.knots
        knots = (min(first, low), *inner, max(last, high))
        return replace(self, axis=Axis(self.axis.feature, knots))


@dataclass(frozen=True, eq=False)
class Smooth:
    """A curve's departure from a straight line, with one side; or a cross, with two."""

    sides: tuple[AxisBasis, ...]
    noise: float  # the gradient's variance over its curvature; 1 where no row is weighted
    size: float  # the standard deviation of its coefficients under the prior

    @property
    def ridge(self) -> float:
        return self.noise / self.size**2

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(side.axis.feature for side in self.sides)

    @property
    def width(self) -> int:
        return math.prod(side.width for side in self.sides)


def _waves(knots: Floats) -> Floats:
    """Knots are placed half by value and half by rank, or a long tail would get all the detail."""
    count = len(knots)
    by_value = (knots - knots[0]) / (knots[-1] - knots[0])
    places = (by_value + np.linspace(0, 1, count)) / 2
    halves = np.arange(1, 2 * count)
    waves = np.cos(np.outer(places, halves) * np.pi) / halves**_DECAY
    directions, sizes, _ = np.linalg.svd(waves - waves.mean(axis=0), full_matrices=False)
    return np.asarray((directions * sizes)[:, :-1] * np.sqrt(count / (sizes @ sizes)))
