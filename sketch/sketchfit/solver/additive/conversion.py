"""From the smooths' coefficients to a model's curves and crosses."""

from typing import Any

import numpy as np

from sketchfit.solver.additive.design import Design, between, spans_of
from sketchfit.solver.additive.knots import ends_of
from sketchfit.solver.additive.search import Selection
from sketchfit.solver.additive.smooths import AxisBasis
from sketchfit.solver.conversion import CoefficientConverter, errors_of
from sketchfit.terms.tables import Cross, Curve
from sketchfit.utils.arrays import Floats

_MOST_WHOLE_CURVES = 100  # with more, a straight one shows only its ends, to keep the model small
# The fewer the rows, the more of the new ones fall outside their range, so a straight line goes on
# further before it turns flat.
_REACH_BY_ROWS, _MOST_REACH = 2000, 10
_WILD = 1e-3  # the share of rows at each end that count no further out in a curve's average


class TableConverter:
    """A converter in which each curve takes over its coefficient. Their values come last."""

    def __init__(self, linear: CoefficientConverter, design: Design, selection: Selection) -> None:
        self._design, self._selection, self._linear = design, selection, linear
        spans = spans_of(selection.smooths, design.problem.width)
        self._spans = {
            smooth.sides: span for smooth, span in zip(selection.smooths, spans, strict=True)
        }
        self._knots = {side: self._knots_of(side) for side in selection.curves}
        self._averages = {side: self._average(side) for side in selection.curves}

    def __call__(self, point: Floats) -> Floats:
        numbers, tables = self._linear(point), []
        for side, knots in self._knots.items():
            place = self._design.places[side.axis.feature]
            values = np.multiply.outer(knots, numbers[place])
            if span := self._spans.get((side,)):
                values += side.functions @ point[span]
            average = self._averages[side] @ values * self._linear.has_intercept
            numbers[place] = 0
            numbers[-1] += average
            tables.append(values - average)
        return np.concatenate([numbers, *tables])

    def fields(self, point: Floats, variances: Floats) -> dict[str, Any]:
        numbers, first = self(point), len(self._design.places) + 1
        return self._linear.named(numbers[:first], variances[:first]) | {
            "curves": self._curves(numbers[first:].tolist(), errors_of(variances[first:])),
            "crosses": self._crosses(point),
        }

    def _curves(self, values: list[float], errors: list[float | None]) -> tuple[Curve, ...]:
        curves, stop = [], 0
        for side, knots in self._knots.items():
            span = slice(stop, stop := stop + len(knots))
            curves.append(Curve(side.axis.feature, knots, tuple(values[span]), tuple(errors[span])))
        return tuple(curves)

    def _crosses(self, point: Floats) -> tuple[Cross, ...]:
        crosses = []
        for first, second in self._selection.crosses:
            table = np.zeros((len(first.axis), len(second.axis)))
            if span := self._spans.get((first, second)):
                table = first.functions @ point[span].reshape(first.width, -1) @ second.functions.T
            crosses.append(Cross((first.axis, second.axis), tuple(map(tuple, table.tolist()))))
        return tuple(crosses)

    def _knots_of(self, side: AxisBasis) -> tuple[float, ...]:
        if (side,) in self._spans:
            return side.axis.knots
        values = self._design.real_values(side.axis.feature)
        ends = ends_of(values, min(_REACH_BY_ROWS / len(values), _MOST_REACH))
        first, *inner, last = side.reaching(*ends).axis.knots
        return first, *(inner if len(self._selection.curves) <= _MOST_WHOLE_CURVES else ()), last

    def _average(self, side: AxisBasis) -> Floats:
        """How much the average row takes from each knot."""
        values = self._design.values(side.axis.feature)
        ends = np.quantile(values, [_WILD, 1 - _WILD], method="higher")
        weights = self._design.weights / self._design.weights.sum()
        return np.asarray(weights @ between(values.clip(*ends), self._knots[side]))
