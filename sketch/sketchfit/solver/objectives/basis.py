"""Coordinates in which every column is of ordinary size, whatever its units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sketchfit.core.snapshot import LevelSums
from sketchfit.solver.objectives.collinearity import mixing_of
from sketchfit.solver.objectives.matrices import compact
from sketchfit.utils.arrays import Floats, Matrix

_ENOUGH_FOR_A_MEDIAN = 500
_ENOUGH_FOR_COLLINEARITY = 1000  # rows, and four more for each column


@dataclass(frozen=True)
class Basis:
    """Each column less `centres` × the intercept's column (the last), over `units`.

    Both are medians, which one wild value cannot move. A column that is mostly zero has its
    centre at zero, so sparse rows stay sparse. Where columns are nearly equal, the result is then
    multiplied by `mixing`, which puts their difference in the place of one.
    """

    centres: Floats
    units: Floats
    mixing: Floats | None = None

    @classmethod
    def of(cls, rows: Matrix, level: LevelSums | None, intercept: bool) -> "Basis":
        height, width = rows.shape
        columns = sparse.csc_array(rows)
        centres, units, is_number = np.zeros(width), np.ones(width), np.zeros(width, np.bool_)
        for column in range(width - intercept):
            values = columns.data[columns.indptr[column] : columns.indptr[column + 1]]
            few = values[:: 1 + len(values) // _ENOUGH_FOR_A_MEDIAN]
            is_number[column] = len(few) > 0 and few.min() < few.max()
            if intercept and len(values) > 0.9 * height:
                centres[column] = _median(few)
            distances = np.abs(few - centres[column])
            if not distances.any():
                distances = np.abs(values - centres[column])
            if level and not distances.any():  # constant in the sample, but perhaps not in all
                distances = np.abs(level.sums[:, column] - centres[column] * level.sums[:, -1])
                distances[distances < 1e-9 * abs(centres[column]) * (1 + abs(level.counts))] = 0
            if distances.any():
                units[column] = _median(distances[distances > 0])
            elif centres[column]:
                units[column] = abs(centres[column])
        # A stored value has 12 decimals, and 15 digits in all.
        precision = 1e-11 / units + 1e-14 * (1 + np.abs(centres) / units)
        some = rows[:: 1 + height // (_ENOUGH_FOR_COLLINEARITY + 4 * width)]
        return cls(
            centres, units, mixing_of(cls(centres, units).express(some), is_number, precision)
        )

    def express(self, rows: Matrix) -> Matrix:
        """Rows, or sums of rows, in this basis."""
        rows = compact(rows)
        if sparse.issparse(rows):
            centred = rows - rows[:, [-1]] @ sparse.csr_array(self.centres[None])
            expressed = sparse.csr_array(centred @ sparse.diags_array(1 / self.units))
        else:
            expressed = rows[:, -1:] * -self.centres
            expressed += rows
            expressed /= self.units
        return expressed if self.mixing is None else expressed @ sparse.csr_array(self.mixing)

    def rows(self, expressed: Floats) -> Floats:
        """The inverse of `express`."""
        if self.mixing is not None:
            expressed = np.asarray(np.linalg.solve(self.mixing.T, expressed.T).T, np.float64)
        return expressed * self.units + expressed[:, -1:] * self.centres

    def coefficients(self, point: Floats) -> Floats:
        """A point of this basis, or each column of a matrix of them, in the data's own units."""
        raw = ((point if self.mixing is None else self.mixing @ point).T / self.units).T
        raw[-1] -= self.centres @ raw
        return raw

    def point(self, coefficients: Floats) -> Floats:
        """The inverse of `coefficients`."""
        point = coefficients * self.units
        point[-1] += self.centres @ coefficients
        return point if self.mixing is None else np.asarray(np.linalg.solve(self.mixing, point))

    def penalty_matrix(self, strengths: Floats) -> Floats:
        """Σ strength × coefficient², over the first coefficients, as a form on points."""
        diagonal = np.pad(strengths, (0, len(self.units) - len(strengths))) / self.units**2
        return np.diag(diagonal) if self.mixing is None else self.mixing.T * diagonal @ self.mixing


def _median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
