"""Rows that the sample missed, rebuilt from the buckets and from each label's totals.

Each starts as a sampled row, its donor, and then takes the values that the sums give away.
"""

from typing import NamedTuple

import numpy as np

from sketchfit.solver.estimators.bulk import Bulk
from sketchfit.solver.estimators.unseen import Stratum
from sketchfit.solver.objectives.matrices import dense, gram, squared_norms
from sketchfit.utils.arrays import Floats, Integers

_CANDIDATES = 200  # the heaviest sampled rows of each label, among which a donor is sought
_ALIKE = 0.5  # the least cosine between a donor and a bucket's residual
_STANDS_OUT = 8  # a bucket's value is copied to the row if its squared z-score is above this
_COMMON = 0.3  # from this share of heavy buckets, they have a covariance worth estimating
_CROWDED = 0.9  # above this share of heavy buckets, it no longer tells how many rows each holds
_FEW = 5  # a column that is set in fewer sampled rows than this gets imputed ones
_DONORS = 4


class Imputed(NamedTuple):
    rows: Floats
    labels: Integers
    weights: Floats


def heavy_rows(
    residuals: Floats, share: float, bulk: Bulk, totals: Floats, random: np.random.Generator
) -> Imputed:
    """One row for each outlying bucket. `share` is how many of all buckets those are."""
    if share < _CROWDED:
        crowd = -np.log1p(-share) / share  # the mean of a Poisson count that is not zero
    else:
        crowd = max(bulk.heavy_mass / len(residuals), -np.log1p(-_CROWDED) / _CROWDED)
    deviations = residuals**2 / bulk.variances
    rows, labels = _donors(residuals, deviations.argmax(axis=1), bulk, totals, random)

    # Several heavy rows in a bucket add like a random walk.
    seen = bulk.means[labels] + (1 - 2 * labels)[:, None] * residuals / np.sqrt(crowd)
    seen[:, -1] = 1
    if share > _COMMON:
        rows += (seen - rows) @ _shared_trust(residuals, bulk)
    rows += (seen - rows) * (1 - _STANDS_OUT / np.maximum(deviations, _STANDS_OUT))
    return Imputed(rows, labels, np.full(len(rows), crowd))


def rare_rows(stratum: Stratum, label: int, totals: Floats, random: np.random.Generator) -> Imputed:
    """Rows for the columns that have a total under this label, but hardly any sampled rows."""
    has_weight = stratum.unseen_weights > 0
    set_in = has_weight.astype(np.float64) @ (abs(stratum.rows) > 1e-6)
    columns = np.flatnonzero((set_in[:-1] < _FEW) & (np.abs(totals[:-1]) > 0.5))
    columns = np.repeat(columns, _DONORS if has_weight.any() and totals[-1] > 0 else 0)
    rows = stratum.draw(len(columns), random)
    rows[np.arange(len(columns)), columns] = np.sign(totals[columns])
    weights = np.abs(totals[columns]) / (1 + set_in[columns])
    if len(columns):
        # Cap the weight: had there been many more such rows, one would have been sampled.
        usual = np.average(stratum.own_weights / stratum.chances, weights=stratum.unseen_weights)
        weights = np.minimum(weights, 3 * usual) / _DONORS
        weights *= min(1, totals[-1] / 2 / weights.sum())
    return Imputed(rows, np.full(len(columns), label), weights)


def restoring(scatter: Floats, variances: Floats) -> Floats:
    """A projection onto the linear constraints that real rows obey, such as one category a row.

    An imputed row that broke one would let the fit use a direction that no real row has.
    """
    scale = 1 / np.sqrt(np.maximum(np.diag(scatter), 1e-12))
    strengths, directions = np.linalg.eigh(scatter * scale * scale[:, None])
    identities = directions[:, strengths < 1e-11] * scale[:, None]
    identities = np.linalg.qr(identities)[0]
    give = identities * np.append(variances[:-1] + 1e-7, 0)[:, None]
    mend = identities @ np.linalg.pinv(identities.T @ give, hermitian=True) @ give.T
    return np.asarray(np.eye(len(scatter)) - mend)


def _shared_trust(residuals: Floats, bulk: Bulk) -> Floats:
    """A Wiener filter: the part of a residual that comes from heavy rows, by direction."""
    white = residuals @ bulk.whitening
    norms = squared_norms(white)
    covariance = gram(white, np.minimum(1, 4 * np.median(norms) / norms)) / len(white)
    strengths, directions = np.linalg.eigh(covariance)
    # Twice the most that noise alone would show, by the Marchenko–Pastur law.
    real = strengths > 2 * (1 + np.sqrt(len(strengths) / len(white))) ** 2
    white_filter = (directions[:, real] * (1 - 1 / strengths[real])) @ directions[:, real].T
    return np.asarray(bulk.whitening @ white_filter @ np.linalg.inv(bulk.whitening))


def _donors(
    residuals: Floats, columns: Integers, bulk: Bulk, totals: Floats, random: np.random.Generator
) -> tuple[Floats, Integers]:
    """For each bucket, a sampled row that points the same way, or else any of the likely label."""
    # Sums are signed by label, so in a column of one sign the residual's sign is the label.
    signs = np.sign(totals[:, columns].round(6))
    sides = np.where(signs[0] * signs[1] < 0, 0, np.sign(signs.sum(axis=0)))
    sides = sides * np.sign(residuals[np.arange(len(columns)), columns])
    counts = np.maximum(totals[:, -1], 0)
    guesses = random.random(len(columns)) * counts.sum() < counts[1]
    labels = np.where(sides == 0, guesses, sides < 0).astype(np.int64)
    rows = np.empty_like(residuals)
    for label, stratum in enumerate(bulk.strata):
        rows[labels == label] = stratum.draw(int(np.sum(labels == label)), random)

    directions, best = _unit(residuals @ bulk.whitening), np.full(len(rows), _ALIKE)
    for label, stratum in enumerate(bulk.strata):
        candidates = dense(stratum.rows[np.argsort(-bulk.norms(label))[:_CANDIDATES]])
        theirs = _unit((candidates - bulk.means[label]) @ bulk.whitening) * stratum.sign
        cosines = directions @ theirs.T
        # The jitter shares buckets out among donors that are about as good.
        chosen = np.argmax(cosines + 0.08 * random.random(cosines.shape), axis=1)
        cosines = cosines[np.arange(len(rows)), chosen]
        better = cosines > best
        rows[better], labels[better] = candidates[chosen[better]], label
        best[better] = cosines[better]
    return rows, labels


def _unit(rows: Floats) -> Floats:
    return np.asarray(rows / np.sqrt(squared_norms(rows) + 1e-100)[:, None])
