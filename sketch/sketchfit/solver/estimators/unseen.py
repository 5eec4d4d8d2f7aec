"""What a sketch knows of the rows outside its sample, and the sampled rows that stand for them.

Everything here is in the solver's basis, with a last column of ones even if there is no intercept.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchfit.core.snapshot import Snapshot
from sketchfit.solver.estimators.sampled import Sampled
from sketchfit.solver.objectives.basis import Basis
from sketchfit.solver.objectives.logistic import LogisticLoss
from sketchfit.solver.objectives.matrices import dense, sums_by, with_ones
from sketchfit.solver.objectives.newton import Minimum
from sketchfit.utils.arrays import Floats, Matrix


class Calibration(NamedTuple):
    """The problem whose minimum gave a stratum its weights. See `calibration.py`."""

    dual: LogisticLoss
    minimum: Minimum
    slack: Floats


@dataclass(frozen=True)
class Stratum:
    """The sampled rows of one label."""

    sign: float  # 1 for label 0 and −1 for label 1
    rows: Matrix
    own_weights: Floats  # each row's weight for itself
    unseen_weights: Floats  # and for the unseen rows that it stands for
    chances: Floats
    importance: Floats  # half-life and class weights
    calibration: Calibration | None = None

    @property
    def weights(self) -> Floats:
        return self.own_weights + self.unseen_weights

    @property
    def mean(self) -> Floats:
        """The estimated mean of the unseen rows."""
        return np.asarray(self.unseen_weights @ self.rows / (self.unseen_weights.sum() or 1))

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """Sampled rows, drawn in proportion to the unseen rows that each stands for."""
        weights = self.unseen_weights if self.unseen_weights.any() else self.own_weights
        return dense(self.rows[random.choice(len(weights), count, p=weights / weights.sum())])


@dataclass(frozen=True)
class Unseen:
    """The first level's buckets and each label's totals, less the sampled rows."""

    probability: float  # that a row is in that level
    sums: Floats  # signed
    counts: Floats  # by bucket and label
    totals: Floats  # of x, by label


def strata_of(snapshot: Snapshot, sampled: Sampled, basis: Basis) -> list[Stratum]:
    rows = basis.express(sampled.rows)
    if not snapshot.settings.intercept:
        rows = with_ones(rows)
    own, unseen = sampled.own_weights, sampled.weights - sampled.own_weights
    importance = snapshot.importance[sampled.entries]
    split = int(np.searchsorted(sampled.labels, 1))
    return [
        Stratum(sign, rows[part], own[part], unseen[part], sampled.chances[part], importance[part])
        for sign, part in ((1.0, slice(split)), (-1.0, slice(split, None)))
    ]


def unseen_rows(snapshot: Snapshot, basis: Basis) -> Unseen:
    level, labels = snapshot.levels[0], snapshot.labels.astype(np.int64)
    counted = snapshot.importance * snapshot.multiplicities
    summed = snapshot.importance if snapshot.settings.kind.adds_cells else counted

    inside = np.flatnonzero(snapshot.level_of == 0)
    buckets = snapshot.bucket_of[inside]
    signed = summed * (1 - 2 * labels) * (snapshot.level_of == 0)
    from_sample = sums_by(snapshot.bucket_of, signed, snapshot.rows, len(level.sums))
    sums = dense(basis.express(level.sums - from_sample))
    counts = np.column_stack([level.counts - level.positives, level.positives])
    np.subtract.at(counts, (buckets, labels[inside]), counted[inside])

    # The fit leaves out entries that have no insert. Take those out of the totals as well, with
    # an estimate for the ones that were not sampled.
    shares = np.where(snapshot.multiplicities > 0, 1, 1 / snapshot.probabilities)
    shares = shares * (labels == np.arange(2)[:, None])
    totals = dense(basis.express(snapshot.label_totals - (shares * summed) @ snapshot.rows))
    if not snapshot.settings.intercept:
        sums = np.column_stack([sums, counts[:, 0] - counts[:, 1]])
        totals = np.column_stack([totals, snapshot.label_counts - shares @ counted])
    return Unseen(level.probability, sums, counts, totals)
