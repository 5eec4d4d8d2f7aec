"""Minimising one loss under several weightings of its rows, as cross-validation needs.

Shapes: there are K weightings and p coefficients. Points are K × p, and each block of n rows has
K × n weights. All K problems take their steps together, so each step reads the rows only twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchfit.solver.objectives.logistic import LogisticLoss, errors_at
from sketchfit.solver.objectives.matrices import products
from sketchfit.utils.arrays import Flags, Floats

_CLOSE_ENOUGH = 0.05  # the largest move left in any margin, over the typical move so far
_FAR = 4.0  # a margin that moves this far may have changed its row's curvature fiftyfold
_DECIDED = 30.0  # beyond this margin a row's prediction is 0 or 1, wherever it moves
_MOST_RETREATS = 10


@dataclass(frozen=True)
class Reweighted:
    """K variants of `loss`, each with its own weights and its own additions to the penalty."""

    loss: LogisticLoss
    weights: Sequence[Floats]
    ridges: Floats | float = 0.0  # added to the penalty's diagonal
    slopes: Floats | float = 0.0  # added to the gradient


def refitted(
    variants: Reweighted, start: Floats, root: Floats, most_steps: int
) -> tuple[Floats, Flags]:
    """Each variant's minimum by nonlinear conjugate gradients, and whether it was reached.

    `start` minimises the loss itself, and `root` × its transpose is the inverse Hessian there.
    That is a good preconditioner while a variant's minimum is near. One that is far, as when the
    only positive row of a category is left out, is given up: it needs a Hessian of its own.
    """
    loss, weights = variants.loss, np.concatenate(variants.weights, axis=1)
    ends = np.cumsum([len(block.weights) for block in loss.blocks])[:-1]

    def rates_along(directions: Floats) -> Floats:
        return np.hstack([products(each.rows, directions) * each.factors for each in loss.blocks])

    def penalty_times(points: Floats) -> Floats:
        return np.asarray(points @ loss.penalty + points * variants.ridges)

    points = np.tile(start, (len(weights), 1))
    first = np.concatenate([block.margins(start) for block in loss.blocks])
    watched = (np.abs(first) < _DECIDED) * 1.0
    margins, errors = first, errors_at(first)
    directions, last_whitened = np.zeros_like(points), np.zeros((len(points), root.shape[1]))
    is_close = is_far = np.zeros(len(points), np.bool_)
    for _ in range(most_steps):
        weighted_errors = weights * errors
        forces = penalty_times(points) + variants.slopes - loss.pull
        gradients = forces + sum(
            (part * block.factors) @ block.rows
            for block, part in zip(loss.blocks, np.split(weighted_errors, ends, 1), strict=True)
        )
        whitened = gradients @ root
        # Polak and Ribière's rule. The first step has no earlier direction to keep.
        kept = _ratios(_dots(whitened, whitened - last_whitened), _dots(*[last_whitened] * 2))
        directions = np.maximum(kept, 0)[:, None] * directions - whitened @ root.T
        directions[is_close | is_far], last_whitened = 0, whitened

        # One Newton step along each direction, shortened for as long as it overshoots.
        rates, slopes = rates_along(directions), _dots(gradients, directions)
        stiffness = _dots(directions, penalty_times(directions))
        lengths = _ratios(-slopes, _dots(weighted_errors * rates, (1 - errors) * rates) + stiffness)
        for _ in range(_MOST_RETREATS):
            steps = lengths[:, None] * rates
            errors = errors_at(moved := margins + steps)
            reached = _dots(weights * errors, rates) + _dots(forces, directions)
            overshot = (reached + lengths * stiffness) * -slopes > slopes**2 / 2
            if not overshot.any():
                break
            lengths = np.where(overshot, lengths / 4, lengths)
        else:
            return points, is_close
        points, margins = points + lengths[:, None] * directions, moved

        moves = (margins - first) * watched
        typical = np.sqrt(_dots(moves, moves) / len(first))
        is_far = is_far | (np.abs(moves).max(axis=1) > _FAR)
        is_close = (np.abs(steps * watched).max(axis=1) <= _CLOSE_ENOUGH * typical) & ~is_far
        if (is_close | is_far).all():
            break
    return points, is_close & (watched.mean() > 0.5)


def _dots(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left, right))


def _ratios(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))
