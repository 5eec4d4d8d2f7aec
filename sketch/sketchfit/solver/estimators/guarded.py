"""The default reading of a sketch: a calibrated sample, imputed rows and a weak prior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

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
from sketchfit.utils.arrays import Floats, Integers

_PRIOR_ROWS = 0.1  # the prior has the curvature of this many sampled rows, at a slope of 1
_MOST_IMPUTED_COLUMNS = 1024  # imputed rows are dense
# Sampling by magnitude already catches heavy rows, so then a bucket must be this much further out.
_GLARING = 10


class RowBlocks(NamedTuple):
    """All the rows of a fit. Arrays over them have the negatives first, and the imputed last."""

    negatives: Block
    positives: Block
    imputed: Block

    @property
    def sampled(self) -> tuple[Block, Block]:
        return self.negatives, self.positives

    @property
    def weights(self) -> Floats:
        return np.concatenate([block.weights for block in self])

    def margins(self, point: Floats) -> Floats:
        return np.concatenate([block.margins(point) for block in self])

    def loss(self, point: Floats) -> float:
        return sum(block.loss(point) for block in self)


@dataclass(frozen=True)
class Problem:
    """Weighted rows whose loss estimates that of all rows. All are in `basis`."""

    sampled: Sampled
    basis: Basis
    strata: list[Stratum]  # the sampled rows of label 0, and of label 1
    imputed: Imputed
    prior: Floats
    collinearity: float = 1.0  # after `unmixed`, a column's size over the least difference

    @property
    def width(self) -> int:
        """The number of coefficients, with any intercept."""
        return len(self.basis.units)

    @property
    def columns(self) -> int:
        """The number without it. Imputed rows always have a column of ones."""
        return int(self.imputed.rows.shape[1]) - 1

    @property
    def labels(self) -> Integers:
        return np.concatenate([self.sampled.labels, self.imputed.labels])

    @cached_property
    def blocks(self) -> RowBlocks:
        rows, labels, weights = self.imputed
        blocks = [Block(each.rows, each.weights, each.sign) for each in self.strata]
        blocks.append(Block(rows, weights, 1 - 2.0 * labels))
        if rows.shape[1] > self.width:
            blocks = [replace(block, rows=block.rows[:, :-1]) for block in blocks]
        return RowBlocks(*blocks)

    def unmixed(self) -> "Problem":
        """With each column for itself again, as an L1 penalty on the data's own columns needs."""
        if (mixing := self.basis.mixing) is None:
            return self
        back = np.eye(self.columns + 1)
        back[: self.width, : self.width] = inverse = np.linalg.inv(mixing)
        return Problem(
            self.sampled,
            replace(self.basis, mixing=None),
            [replace(each, rows=each.rows @ sparse.csr_array(back)) for each in self.strata],
            self.imputed._replace(rows=self.imputed.rows @ back),
            inverse.T @ self.prior @ inverse,
            float(np.abs(mixing).max()),
        )


def guarded_problem(snapshot: Snapshot) -> Problem:
    settings, sampled = snapshot.settings, sampled_rows(snapshot)
    basis = Basis.of(sampled.rows, next(iter(snapshot.levels), None), settings.intercept)
    strata = strata_of(snapshot, sampled, basis)
    columns = len(settings.columns) + 1
    imputed = Imputed(np.zeros((0, columns)), np.zeros(0, np.int64), np.zeros(0))
    if sampled.is_everything:
        return Problem(sampled, basis, strata, imputed, np.zeros((settings.width,) * 2))

    if not snapshot.levels:
        # With no sums there is nothing to impute from, nor to calibrate to.
        prior = scatter_of(strata) * (_PRIOR_ROWS / len(sampled.own_weights))
        prior = prior[: settings.width, : settings.width]
        return Problem(sampled, basis, strata, imputed, prior)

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

    # Down-weight heavy buckets, or a few huge rows would make the prior shrink every coefficient.
    ordinary = gram(residuals, 1 / np.maximum(heaviness, 1)) + len(residuals) * bulk.covariance
    prior = ordinary * (_PRIOR_ROWS / 2 / unseen.probability / len(sampled.own_weights))
    return Problem(sampled, basis, strata, imputed, prior[: settings.width, : settings.width])


def _heaviness(residuals: Floats, unseen: Unseen, bulk: Bulk) -> tuple[Floats, Floats]:
    """The buckets' residuals, recentred on their median, and their sizes. Above 1 is an outlier."""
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
