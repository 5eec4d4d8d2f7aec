"""From a point of the solver's to the numbers that a model shows.

The map is linear, so the same one gives their standard errors.
"""

from typing import Any, Protocol

import numpy as np

from sketchfit.core.snapshot import Snapshot
from sketchfit.solver.estimators.guarded import Problem
from sketchfit.utils.arrays import Flags, Floats


class Converter(Protocol):
    def __call__(self, point: Floats) -> Floats:
        """The numbers of a point, or of each column of a matrix of points."""

    def fields(self, point: Floats, variances: Floats) -> dict[str, Any]:
        """Those of a `Model`. `variances` are of the numbers."""


class CoefficientConverter:
    """Coefficients, then the intercept, with each category's measured from its average row.

    A value that no row has gets the average. With a penalty or without an intercept, the fit
    itself settles the other values' coefficients, and they stay as they are.
    """

    def __init__(
        self, snapshot: Snapshot, problem: Problem, class_weights: Floats, is_penalised: bool
    ) -> None:
        settings, rows = snapshot.settings, problem.sampled.rows
        self._basis, self._columns = problem.basis, settings.columns
        self.has_intercept = settings.intercept
        self._categories: list[tuple[slice, Floats, bool]] = []
        self._empty: Flags = np.zeros(len(settings.columns) + 1, np.bool_)
        stop = 0
        for feature in settings.features:
            span = slice(stop, stop := stop + len(feature.columns))
            if not feature.is_category:
                continue
            totals, cells = snapshot.label_totals[:, span].clip(0), rows[:, span]
            self._empty[span] = ~totals.any(axis=0) & (abs(cells).sum(axis=0) == 0)
            shares = class_weights @ totals
            # A value with one label has no finite coefficient, and would take the average along.
            if problem.sampled.is_everything and not is_penalised and totals.all(axis=0).any():
                shares *= totals.all(axis=0)
            # A row that leaves the feature out would change its probability.
            moves = settings.intercept and not is_penalised and np.allclose(cells.sum(axis=1), 1)
            self._categories.append((span, shares / (shares.sum() or 1), moves))

    def __call__(self, point: Floats) -> Floats:
        numbers = self._basis.coefficients(point[: len(self._basis.units)])
        if not self.has_intercept:
            numbers = np.concatenate([numbers, np.zeros_like(numbers[:1])])
        for span, shares, moves in self._categories:
            average = shares @ numbers[span]
            numbers[span][self._empty[span]] = average
            if moves:
                numbers[span] -= average
                numbers[-1] += average
        return numbers

    def fields(self, point: Floats, variances: Floats) -> dict[str, Any]:
        return self.named(self(point), variances)

    def named(self, numbers: Floats, variances: Floats) -> dict[str, Any]:
        *coefficients, intercept = (numbers + 0.0).tolist()
        *errors, intercept_error = errors_of(np.where(self._empty, np.inf, variances))
        return {
            "intercept": intercept,
            "coefficients": dict(zip(self._columns, coefficients, strict=True)),
            "standard_errors": dict(zip(self._columns, errors, strict=True)),
            "intercept_standard_error": intercept_error,
        }


def errors_of(variances: Floats) -> list[float | None]:
    return [error if error < np.inf else None for error in np.sqrt(variances).tolist()]
