"""The default reading of a sketch: a calibrated sample, imputed rows and a weak prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sketchfit.core.snapshot import Snapshot
from sketchfit.core.thresholds import by_magnitude
from sketchfit.solver.estimators.bulk import Bulk, bulk_of, scatter_of, without_heavy_rows
from sketchfit.solver.estimators.calibration import calibrated
from sketchfit.solver.estimators.imputed import Imputed, heavy_rows, rare_rows, restoring
from sketchfit.solver.estimators.sampled import Sampled, sampled_rows
from sketchfit.solver.estimators.unseen import Stratum, Unseen, strata_of, unseen_rows
from sketchfit.solver.objectives.basis import Basis
from sketchfit.solver.objectives.logistic import Block
from sketchfit.solver.objectives.matrices import gram, squared_distances
from sketchfit.utils.arrays import Floats

_PRIOR_ROWS = 0.1  # the prior has the curvature of this many sampled rows, at a slope of 1
_MOST_IMPUTED_COLUMNS = 1024  # imputed rows are dense
# Sampling by magnitude catches heavy rows itself, so there only a glaring bucket is news.
_GLARING = 10


@dataclass(frozen=True)
class Problem:
    """Weighted rows whose loss estimates that of all rows. All are in `basis`."""

    sampled: Sampled
    basis: Basis
    strata: list[Stratum]
    imputed: Imputed
    prior: Floats
    # What each stratum was calibrated with, or None if it was not. Empty if the fit is exact.
    slacks: Sequence[Floats | None]

    @property
    def width(self) -> int:
        return len(self.basis.units)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The two strata, then the imputed rows."""
        rows, labels, weights = self.imputed
        blocks = [
            Block(each.rows, each.own_weights + each.unseen_weights, each.sign)
            for each in self.strata
        ]
        blocks.append(Block(rows, weights, 1 - 2.0 * labels))
        if rows.shape[1] > self.width:
            blocks = [replace(block, rows=block.rows[:, :-1]) for block in blocks]
        return tuple(blocks)


def guarded_problem(snapshot: Snapshot) -> Problem:
    settings, sampled = snapshot.settings, sampled_rows(snapshot)
    basis = Basis.of(sampled.rows, next(iter(snapshot.levels), None), settings.intercept)
    strata = strata_of(snapshot, sampled, basis)
    columns = len(settings.columns) + 1
    imputed = Imputed(np.zeros((0, columns)), np.zeros(0, np.int64), np.zeros(0))
    if sampled.is_everything:
        return Problem(sampled, basis, strata, imputed, np.zeros((settings.width,) * 2), [])

    if not snapshot.levels:
        # With no sums there is nothing to impute from, nor to calibrate to.
        prior = scatter_of(strata) * (_PRIOR_ROWS / len(sampled.own_weights))
        prior = prior[: settings.width, : settings.width]
        return Problem(sampled, basis, strata, imputed, prior, [None, None])

    unseen = unseen_rows(snapshot, basis)
    imputes = columns <= _MOST_IMPUTED_COLUMNS
    bulk = bulk_of(strata, unseen)
    if imputes and not by_magnitude(settings):
        bulk = without_heavy_rows(bulk, unseen)
    residuals = bulk.residuals(unseen)
    centred, heaviness = _heaviness(residuals, unseen, bulk)
    if imputes:
        heavy = heaviness > (_GLARING if by_magnitude(settings) else 1)
        imputed = _impute(centred[heavy], residuals, bulk, unseen, sampled, settings.seed)

    counts = np.maximum(unseen.totals[:, -1], 0)
    scatter = centred.T @ centred / unseen.probability
    slacks = [scatter * count / (counts.sum() or 1) for count in counts]
    strata = list(bulk.strata)
    for label in np.flatnonzero(np.logical_not(sampled.whole)):
        known = (imputed.weights * (imputed.labels == label)) @ imputed.rows
        strata[label] = calibrated(strata[label], unseen.totals[label] - known, slacks[label])

    # Heavy buckets are cut down, or a few well-classified giants would shrink every coefficient.
    ordinary = gram(residuals, 1 / np.maximum(heaviness, 1)) + len(residuals) * bulk.covariance
    prior = ordinary * (_PRIOR_ROWS / 2 / unseen.probability / len(sampled.own_weights))
    return Problem(
        sampled, basis, strata, imputed, prior[: settings.width, : settings.width], slacks
    )


def _heaviness(residuals: Floats, unseen: Unseen, bulk: Bulk) -> tuple[Floats, Floats]:
    """Residuals freed of the error in the sample's means, and their size: above 1 is outlying."""
    counts = unseen.counts.sum(axis=1)
    filled = counts > 1e-9 * np.abs(counts).max()
    if not filled.any():
        return residuals, np.zeros(len(residuals))
    some = np.flatnonzero(filled)[:1024]
    centred = residuals - counts[:, None] * np.median(residuals[some] / counts[some, None], axis=0)
    norms = squared_distances(centred, bulk.whitening)
    fullness = np.maximum(counts / counts[filled].mean(), 1)
    return centred, filled * norms / fullness / (bulk.usual_norm + bulk.visible_norm)


def _impute(
    heavy: Floats, residuals: Floats, bulk: Bulk, unseen: Unseen, sampled: Sampled, seed: int
) -> Imputed:
    random = np.random.default_rng(seed)
    totals, parts = unseen.totals.copy(), []
    if len(heavy):
        found = heavy_rows(heavy, len(heavy) / len(unseen.sums), bulk, totals, random)
        weights = found.weights / unseen.probability * ~np.take(sampled.whole, found.labels)
        parts.append(found._replace(weights=weights))
        totals -= (weights * (found.labels == np.arange(2)[:, None])) @ found.rows
    for label, stratum in enumerate(bulk.strata):
        parts.append(rare_rows(stratum, label, totals[label], random))
    rows, labels, weights = (np.concatenate(field) for field in zip(*parts, strict=True))
    if len(rows):
        every = residuals.T @ residuals + sum(
            gram(each.rows, each.own_weights) for each in bulk.strata
        )
        rows = rows @ restoring(every, np.diag(bulk.covariance))
    return Imputed(rows, labels, weights)
