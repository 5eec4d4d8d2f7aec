"""Columns that are nearly sums of others, such as a call's start and end times.

Their small difference may be what predicts the label, but a Hessian squares it away below rounding.
So the solver works with the difference itself, scaled up to be a column of ordinary size.
"""

import numpy as np
from scipy import sparse

from sketchfit.solver.objectives.matrices import dense, gram
from sketchfit.solver.objectives.newton import cholesky, solve_positive
from sketchfit.utils.arrays import Flags, Floats, Matrix

_NEARLY = 1e-3  # a column's residual on the others, over its own size
_MOST_PASSES = 3  # the differences may themselves be nearly equal


def mixing_of(rows: Matrix, is_number: Flags, precision: Floats) -> Floats | None:
    """M such that `rows` × M has residuals for its nearly dependent columns, or None if none is.

    `precision` is how far rounding may have moved each column's values. A residual no larger than
    that is an exact dependence, and is left alone. Only columns in `is_number` are replaced.
    """
    width, mixing = rows.shape[1], None
    # One wild row must not make all of its columns look alike.
    weights = 1 / (1 + np.asarray((rows * rows).sum(axis=1)))
    order = np.argsort(is_number, kind="stable")
    for _ in range(_MOST_PASSES if is_number.any() else 0):
        mixed = rows if mixing is None else rows @ sparse.csr_array(mixing)
        products = gram(mixed, weights)
        sizes = np.sqrt(np.diag(products))
        left = np.diag(cholesky(products[np.ix_(order, order)]))[np.argsort(order)]
        is_kept = (left > _NEARLY * sizes) & (sizes > 0)
        if not len(replaced := np.flatnonzero(~is_kept & is_number & (sizes > 0))):
            break
        recipes = np.eye(width)[:, replaced]
        for _ in range(3):  # each round removes the last one's rounding errors
            shared = (dense(mixed @ recipes).T * weights @ mixed).T
            recipes[is_kept] -= solve_positive(products[np.ix_(is_kept, is_kept)], shared[is_kept])
        residuals = np.abs(mixed @ recipes)
        recipes = recipes if mixing is None else mixing @ recipes
        units = np.sqrt(weights @ residuals**2 / weights.sum())
        is_real = units > precision @ np.abs(recipes)
        if not is_real.any():
            break
        mixing = np.eye(width) if mixing is None else mixing
        mixing[:, replaced[is_real]] = recipes[:, is_real] / units[is_real]
    return mixing
