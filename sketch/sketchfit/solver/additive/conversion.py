"""From the smooths' coefficients to a model's curves and crosses."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sketchfit.solver.additive.design import Design, between, spans_of
from sketchfit.solver.additive.knots import ends_of
from sketchfit.solver.additive.search import SmoothSelection
from sketchfit.solver.additive.smooths import AxisBasis
from sketchfit.solver.conversion import CoefficientConverter, standard_errors
from sketchfit.terms.base import Term
from sketchfit.terms.tables import Cross, Curve
from sketchfit.utils.arrays import Floats

_MOST_WHOLE_CURVES = 100  # with more, a straight one shows only its ends, to keep the model small
# With few rows, many new values fall outside the range seen. So a straight curve is extended past
# it, by (this / rows) times the spread of the outermost values, before it turns flat.
_REACH_BY_ROWS, _MOST_REACH = 2000, 10
_WILD = 1e-3  # this share of rows at each end is clipped when a curve's average is taken


@dataclass(frozen=True)
class TableConverter:
    """Each curve takes over its coefficient. The curves' values come last among the numbers."""

    linear: CoefficientConverter
    design: Design
    selection: SmoothSelection
    spans: dict[tuple[AxisBasis, ...], slice]  # where each smooth's coefficients are in a point
    knots: dict[AxisBasis, tuple[float, ...]]  # of each curve
    averages: dict[AxisBasis, Floats]  # how much the average row takes from each of those knots

    @classmethod
    def of(cls, linear: CoefficientConverter, design: Design, selection: SmoothSelection) -> Self:
        sides = [smooth.sides for smooth in selection.smooths]
        spans = dict(zip(sides, spans_of(selection.smooths, design.problem.width), strict=True))
        is_crowded = len(selection.curves) > _MOST_WHOLE_CURVES
        knots = {
            side: side.axis.knots if (side,) in spans else _line_knots(design, side, is_crowded)
            for side in selection.curves
        }
        averages = {side: _average(design, side, knots[side]) for side in knots}
        return cls(linear, design, selection, spans, knots, averages)

    def for_weights(self, weights: Floats) -> Self:
        return replace(self, linear=self.linear.for_weights(weights))

    def __call__(self, point: Floats) -> Floats:
        numbers, tables = self.linear(point), []
        for side, knots in self.knots.items():
            place = self.design.places[side.axis.feature]
            values = np.multiply.outer(knots, numbers[place])
            if span := self.spans.get((side,)):
                values += side.functions @ point[span]
            average = self.averages[side] @ values * self.linear.settings.intercept
            numbers[place] = 0
            numbers[-1] += average
            tables.append(values - average)
        return np.concatenate([numbers, *tables])

    def terms(self, point: Floats, variances: Floats | None = None) -> tuple[Term, ...]:
        numbers, stop = self(point), len(self.design.places) + 1
        terms: list[Term] = [
            self.linear.term(numbers[:stop], None if variances is None else variances[:stop])
        ]
        for side, knots in self.knots.items():
            span = slice(stop, stop := stop + len(knots))
            errors = () if variances is None else tuple(standard_errors(variances[span]))
            terms.append(Curve(side.axis.feature, knots, tuple(numbers[span].tolist()), errors))
        return (*terms, *(self._cross(point, *pair) for pair in self.selection.crosses))

    def _cross(self, point: Floats, first: AxisBasis, second: AxisBasis) -> Cross:
        table = np.zeros((len(first.axis), len(second.axis)))
        if span := self.spans.get((first, second)):
            table = first.functions @ point[span].reshape(first.width, -1) @ second.functions.T
        return Cross((first.axis, second.axis), tuple(map(tuple, table.tolist())))


def _line_knots(design: Design, side: AxisBasis, only_ends: bool) -> tuple[float, ...]:
    """The knots of a curve that has no bend."""
    values = design.real_values(side.axis.feature)
    ends = ends_of(values, min(_REACH_BY_ROWS / len(values), _MOST_REACH))
    first, *inner, last = side.reaching(*ends).axis.knots
    return first, *(() if only_ends else inner), last


def _average(design: Design, side: AxisBasis, knots: tuple[float, ...]) -> Floats:
    values = design.values(side.axis.feature)
    ends = np.quantile(values, [_WILD, 1 - _WILD], method="higher")
    return np.asarray(design.weights / design.weights.sum() @ between(values.clip(*ends), knots))
