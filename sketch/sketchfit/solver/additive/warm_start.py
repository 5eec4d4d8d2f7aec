"""What one solve leaves for the next, so that a service need not search every few seconds."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sketchfit.core.hashing import mix
from sketchfit.solver.additive.design import Design, KnownKnots
from sketchfit.solver.additive.search import Search, SmoothSelection
from sketchfit.solver.estimators.linear import Fit
from sketchfit.solver.objectives.basis import Basis
from sketchfit.solver.options import SolveOptions
from sketchfit.utils.arrays import Floats, Hashes

_MOST_CHANGE = 0.2  # search again once this share of the sampled rows or weight has changed


@dataclass(frozen=True)
class _Kept:
    selection: SmoothSelection
    fingerprints: Hashes  # of the rows that it was made on
    weight: float
    basis: Basis
    point: Floats

    def holds_for(self, fingerprints: Hashes, weight: float) -> bool:
        shared = len(np.intersect1d(fingerprints, self.fingerprints))
        changed = 1 - shared / max(len(fingerprints), len(self.fingerprints))
        return max(changed, abs(weight / self.weight - 1)) <= _MOST_CHANGE


class WarmStart:
    """For one series of solves with the same settings and options."""

    def __init__(self) -> None:
        self.knots: KnownKnots = {}
        self._kept: _Kept | None = None

    def fit(
        self, search: Search, options: SolveOptions, keys: Hashes
    ) -> tuple[SmoothSelection, Fit]:
        """Fit the last selection again, from its last point, or choose anew if the rows are new."""
        design, kept = search.design, self._kept
        fingerprints, weight = _fingerprints(design, keys), float(design.weights.sum())
        basis = design.problem.basis
        if kept is None or not kept.holds_for(fingerprints, weight):
            selection, fit = search.choose(options)
            self._kept = _Kept(selection, fingerprints, weight, basis, fit.minimum.point)
            return selection, fit
        selection = _enclosing(kept.selection, design)
        linear, rest = np.split(kept.point, [len(basis.units)])
        start = np.append(basis.point(kept.basis.coefficients(linear)), rest)
        fit = search.trial(selection.smooths, start).fit
        self._kept = replace(kept, selection=selection, basis=basis, point=fit.minimum.point)
        return selection, fit


def _fingerprints(design: Design, keys: Hashes) -> Hashes:
    """A hash of each row's key and content, so that a corrected row counts as changed."""
    sampled = design.problem.sampled
    mixture = np.sqrt(np.arange(2.0, 2 + sampled.rows.shape[1]))
    contents = np.asarray(sampled.rows @ mixture + sampled.labels / np.pi)
    return keys ^ mix(contents.view(np.uint64))


def _enclosing(selection: SmoothSelection, design: Design) -> SmoothSelection:
    wider = cache(design.enclosing)
    return SmoothSelection(
        tuple(map(wider, selection.curves)),
        tuple(tuple(map(wider, pair)) for pair in selection.crosses),
        tuple(
            replace(smooth, sides=tuple(map(wider, smooth.sides))) for smooth in selection.smooths
        ),
    )
