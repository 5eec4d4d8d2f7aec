"""What a bucket's sum looks like when it holds only ordinary rows, which are called the bulk.

A *heavy* row is an outlier large enough to show in its bucket. Whitening rescales the sums so that
ordinary noise has variance 1 in every direction, and a bucket's norm then says how unusual it is.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sketchfit.solver.estimators.unseen import Stratum, Unseen
from sketchfit.solver.objectives.matrices import gram, squared_distances
from sketchfit.solver.objectives.newton import inverse_root
from sketchfit.utils.arrays import Floats

# Added to each column's variance, so that one row of a rare category does not stand out.
_FLOOR = 0.3
_MOST_ROUNDS = 5


@dataclass(frozen=True)
class Bulk:
    strata: list[Stratum]  # in which heavy rows stand only for themselves
    heavy_mass: float  # the weight for unseen rows that those had before
    means: Floats  # by label
    covariance: Floats  # of a bucket's sum
    whitening: Floats

    @property
    def variances(self) -> Floats:
        return np.diag(self.covariance) + _FLOOR

    @property
    def usual_norm(self) -> float:
        """A bucket's mean squared norm, once whitened."""
        return len(self.covariance) - _FLOOR * float(np.sum(self.whitening**2))

    @property
    def visible_norm(self) -> float:
        """How much a row must add to that norm, to put its bucket in the top 1%."""
        return float(special.chdtri(len(self.covariance), 0.01)) - len(self.covariance)

    def norms(self, label: int) -> Floats:
        """How much each sampled row would add to its bucket's norm."""
        centre = self.means[label] @ self.whitening
        return squared_distances(self.strata[label].rows, self.whitening, centre)

    def residuals(self, unseen: Unseen) -> Floats:
        return unseen.sums - (unseen.counts * [1, -1]) @ self.means


def scatter_of(strata: list[Stratum]) -> Floats:
    """The unseen rows' sum of (x − mean)(x − mean)ᵀ, with each label's own mean."""
    scatter = np.zeros((strata[0].rows.shape[1],) * 2)
    for stratum in strata:
        # `mean` was taken with other weights than these, so the cross terms do not vanish.
        weights, mean = stratum.unseen_weights * stratum.importance, stratum.mean
        cross = np.outer(weights @ stratum.rows - weights.sum() * mean / 2, mean)
        scatter += gram(stratum.rows, weights) - cross - cross.T
    return scatter


def bulk_of(strata: list[Stratum], unseen: Unseen, heavy_mass: float = 0.0) -> Bulk:
    means, scatter = np.array([stratum.mean for stratum in strata]), scatter_of(strata)
    covariance = scatter * unseen.probability / len(unseen.sums)
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0))
    whitening = inverse_root(covariance + _FLOOR * np.eye(len(covariance)))
    return Bulk(strata, heavy_mass, means, covariance, whitening)


def without_heavy_rows(bulk: Bulk, unseen: Unseen) -> Bulk:
    """Let heavy sampled rows stand only for themselves. The buckets find the unseen ones."""
    strata, share = bulk.strata, unseen.probability / len(unseen.sums)
    for _ in range(_MOST_ROUNDS):
        masses = []
        for label, stratum in enumerate(strata):
            norms = bulk.norms(label)
            # A heavy row inflates the covariance that judges it, so judge it by the others'.
            leverages = norms * bulk.strata[label].unseen_weights * stratum.importance * share
            masses.append(stratum.unseen_weights * (norms < bulk.visible_norm * (1 - leverages)))
        if all(map(np.array_equal, masses, (stratum.unseen_weights for stratum in bulk.strata))):
            break
        lighter = [
            replace(each, unseen_weights=mass) for each, mass in zip(strata, masses, strict=True)
        ]
        lost = sum(each.unseen_weights.sum() for each in strata) - sum(
            mass.sum() for mass in masses
        )
        bulk = bulk_of(lighter, unseen, lost)
    return bulk
