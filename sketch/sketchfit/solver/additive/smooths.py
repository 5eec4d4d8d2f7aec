"""A curve or a cross as columns of a fit, on which a plain ridge asks for smoothness."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sketchfit.terms.axis import Axis
from sketchfit.utils.arrays import Floats

_DECAY = 1.25  # a wave of k half-periods is expected to be k to this power times smaller


@dataclass(frozen=True, eq=False)
class AxisBasis:
    """An axis, and the functions along it from which tables are made.

    A number's functions are waves over its knots, and a category has one for each value. The
    average row gets nothing from any, which keeps a feature's own effect out of its crosses.
    """

    axis: Axis
    functions: Floats  # a line for each of the axis, and a column for each pattern

    @classmethod
    def of(cls, axis: Axis, weights: Floats) -> "AxisBasis":
        """`weights` is how much of the data each line has."""
        functions = _waves(np.array(axis.knots)) if axis.knots else np.eye(len(axis))
        return cls(axis, functions - weights @ functions / (weights.sum() or 1))

    @property
    def width(self) -> int:
        return int(self.functions.shape[1])

    def reaching(self, low: float, high: float) -> "AxisBasis":
        """With its end knots moved out this far, if they are not."""
        first, *inner, last = self.axis.knots
        knots = (min(first, low), *inner, max(last, high))
        return replace(self, axis=Axis(self.axis.feature, knots))


@dataclass(frozen=True, eq=False)
class Smooth:
    """A curve's bend away from its straight line has one side, and a cross has two."""

    sides: tuple[AxisBasis, ...]
    noise: float  # the gradient's variance over its curvature; 1 where no row is weighted
    size: float  # what it is expected to add to the log odds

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
    """Knots are spaced half by value and half by rank, so a long tail cannot squeeze the rest."""
    count = len(knots)
    by_value = (knots - knots[0]) / (knots[-1] - knots[0])
    places = (by_value + np.linspace(0, 1, count)) / 2
    halves = np.arange(1, 2 * count)
    waves = np.cos(np.outer(places, halves) * np.pi) / halves**_DECAY
    directions, sizes, _ = np.linalg.svd(waves - waves.mean(axis=0), full_matrices=False)
    return np.asarray((directions * sizes)[:, :-1] * np.sqrt(count / (sizes @ sizes)))
