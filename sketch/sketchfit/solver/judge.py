"""The judge: how good some predictions are. It knows nothing of how they were made.

A model's own figures and those of `sketchfit evaluate` both come from here.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import entr, expit

from sketchfit.model import CalibrationBin
from sketchfit.utils.arrays import Flags, Floats, Integers

_BINS = 10
_WIDEST_TIE = 0.03  # in log odds
_WORST_LOSS = -np.log(np.finfo(np.float64).eps)  # of one row, as in scikit-learn: about 36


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
    """Log odds for rows that their model never saw. The figures of ranking need both labels."""

    logits: Floats
    labels: Integers
    weights: Floats  # how many rows each stands for

    def __getitem__(self, rows: Flags | Integers) -> "Predictions":
        return Predictions(self.logits[rows], self.labels[rows], self.weights[rows])

    @property
    def has_both_labels(self) -> bool:
        return bool(self._label_shares.all())

    def weighted(self, by_label: Floats) -> "Predictions":
        return replace(self, weights=self.weights * by_label[self.labels])

    @property
    def log_loss(self) -> float:
        return float(np.average(self._losses, weights=self.weights))

    @property
    def log_loss_standard_error(self) -> float:
        return self._standard_error(self._losses)

    @property
    def base_rate_log_loss(self) -> float:
        """That of guessing: giving every row the share of rows with label 1."""
        return float(entr(self._label_shares).sum())

    @property
    def beats_guessing(self) -> bool:
        """Whether the loss is lower, and by more than luck.

        A few wild rows can make the loss too uncertain to tell. Then the ranking decides.
        """
        gains = -np.log(self._label_shares[self.labels]) - self._losses
        gain = float(np.average(gains, weights=self.weights))
        return gain > 1e-9 and (
            gain > 2 * self._standard_error(gains) or self.auc > 0.5 + 4 * self.auc_standard_error
        )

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

    def auc_within(self, folds: Integers) -> float:
        """The AUC over pairs of rows that one fit scored.

        Two folds' fits differ in offset and scale, each against its own rows. Where predictions
        are close together, pairs across folds would show that as an AUC below the truth.
        """
        # A refit stops just short of its minimum, on the side of the rows that it left out. That
        # would break every tie in their favour, so differences this small count as ties.
        spread = float(np.mean(np.abs(self.logits - np.median(self.logits))))
        step = min(spread / 10, _WIDEST_TIE) or 1.0
        coarse = replace(self, logits=np.round(self.logits / step))
        parts = [coarse[folds == fold] for fold in np.unique(folds)]
        aucs = [part.auc for part in parts if part.has_both_labels]
        weights = [part.cutoffs.positives[-1] for part in parts if part.has_both_labels]
        return float(np.average(aucs, weights=weights)) if aucs else 0.5

    @property
    def auc_standard_error(self) -> float:
        """DeLong's: the variance of the share of the other label that each row outranks."""
        cuts, auc, variance = self.cutoffs, self.auc, 0.0
        places = np.searchsorted(-cuts.logits, -self.logits)
        for label, above in enumerate((cuts.recall, cuts.false_positive_rate)):
            higher = ((above + np.append(0, above[:-1])) / 2)[places[self.labels == label]]
            shares = self.weights[self.labels == label] / self.weights[self.labels == label].sum()
            variance += shares**2 @ ((1 - higher if label else higher) - auc) ** 2
            # One more row could rank anywhere, though the few that we have all rank perfectly.
            variance += (shares @ shares) ** 2 / 4
        return float(np.sqrt(variance))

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
        shares = [each / each[-1] for each in cuts[1:] if each[-1]]
        reached = np.append(0, np.mean(shares, axis=0))
        bins = np.minimum((_BINS * (reached[:-1] + reached[1:]) / 2).astype(np.int64), _BINS - 1)
        sums = (np.bincount(bins, v) for v in (weights, weights * expit(cuts.logits), positives))
        found = [
            CalibrationBin(*(_short(v) for v in (size / weights.sum(), said / size, seen / size)))
            for size, said, seen in zip(*sums, strict=True)
            if size > 0
        ]
        return tuple(reversed(found))

    @cached_property
    def _losses(self) -> Floats:
        margins = self.logits * (1 - 2.0 * self.labels)
        return np.asarray(np.minimum(np.logaddexp(0, margins), _WORST_LOSS))

    @cached_property
    def _label_shares(self) -> Floats:
        return np.asarray(np.bincount(self.labels, self.weights, 2) / self.weights.sum())

    def _standard_error(self, values: Floats) -> float:
        """Of their weighted mean: from the spread within each label, and from the labels' mix."""
        shares = self.weights / self.weights.sum()
        means = np.bincount(self.labels, shares * values, 2) / self._label_shares.clip(1e-300)
        within = shares**2 @ (values - means[self.labels]) ** 2
        # A sample may hold the labels in any proportion, but the table's mix is from all its rows.
        rows = max(self.weights.sum(), len(values))
        return float(np.sqrt(within + self._label_shares @ (means - shares @ values) ** 2 / rows))


def calibration_error(bins: Iterable[CalibrationBin]) -> float:
    """How far the average row's probability is from the rate observed among rows like it."""
    return sum(each.share * abs(each.observed - each.predicted) for each in bins)


def _short(share: float) -> float:
    """Further digits would be noise, and lengthen every message."""
    return float(f"{share:.5g}")
