"""How well held-out predictions rank the rows, and whether their probabilities come true."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sketchfit.model import CalibrationBin
from sketchfit.utils.arrays import Floats, Integers

_BINS = 10


class Cutoffs(NamedTuple):
    """Each distinct prediction, from the highest, and the weight of each label at or above it."""

    logits: Floats
    positives: Floats
    negatives: Floats

    @property
    def recall(self) -> Floats:
        return np.asarray(self.positives / self.positives[-1])

    @property
    def false_positive_rate(self) -> Floats:
        return np.asarray(self.negatives / self.negatives[-1])

    @property
    def precision(self) -> Floats:
        return np.asarray(self.positives / (self.positives + self.negatives))


@dataclass(frozen=True)
class Predictions:
    """The sampled rows, each predicted by a fit that left it out. Both labels are there."""

    logits: Floats
    labels: Integers
    weights: Floats  # how many rows each stands for

    @cached_property
    def cutoffs(self) -> Cutoffs:
        order = np.argsort(-self.logits)
        logits, labels, weights = self.logits[order], self.labels[order], self.weights[order]
        last_of_ties = np.append(logits[1:] != logits[:-1], True)
        above = (np.cumsum(weights * (labels == label))[last_of_ties] for label in (1, 0))
        return Cutoffs(logits[last_of_ties], *above)

    @property
    def auc(self) -> float:
        cuts = self.cutoffs
        area = np.trapezoid(np.append(0, cuts.recall), np.append(0, cuts.false_positive_rate))
        return min(float(area), 1.0)

    @property
    def average_precision(self) -> float:
        cuts = self.cutoffs
        return min(float(np.diff(cuts.recall, prepend=0) @ cuts.precision), 1.0)

    @property
    def calibration(self) -> tuple[CalibrationBin, ...]:
        """Each bin holds a like share of the two labels taken together.

        Tenths of all rows would put every likely row of a rare label into one bin.
        """
        cuts = self.cutoffs
        positives, negatives = (np.diff(each, prepend=0) for each in cuts[1:])
        weights = positives + negatives
        reached = np.append(0, cuts.recall + cuts.false_positive_rate) / 2
        bins = np.minimum((_BINS * (reached[:-1] + reached[1:]) / 2).astype(np.int64), _BINS - 1)
        sums = (np.bincount(bins, v) for v in (weights, weights * expit(cuts.logits), positives))
        found = [
            CalibrationBin(*(_short(v) for v in (size / weights.sum(), said / size, seen / size)))
            for size, said, seen in zip(*sums, strict=True)
            if size > 0
        ]
        return tuple(reversed(found))


def calibration_error(bins: Iterable[CalibrationBin]) -> float:
    """How far the average row's probability is from the rate observed among rows like it."""
    return sum(each.share * abs(each.observed - each.predicted) for each in bins)


def _short(share: float) -> float:
    """Further digits would be noise, and lengthen every message."""
    return float(f"{share:.5g}")
