"""The paper's reading of a sketch: its levels of buckets, and its uniform sample."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sketchfit.core.snapshot import Snapshot
from sketchfit.solver.estimators.sampled import Sampled
from sketchfit.solver.objectives.basis import Basis
from sketchfit.solver.objectives.clipped import minimise_clipped
from sketchfit.solver.objectives.logistic import Block, LogisticLoss
from sketchfit.solver.objectives.matrices import sums_by
from sketchfit.solver.objectives.newton import Minimum, minimise
from sketchfit.solver.options import Scaling, SolveOptions
from sketchfit.utils.arrays import Flags, Floats


class ScaledLevel(NamedTuple):
    rows: Floats  # signed, one for each bucket
    weights: Floats


def scaled_levels(snapshot: Snapshot, scaling: Scaling) -> list[ScaledLevel]:
    """Both scalings have the same weight × row. Section 5's makes the loss nearly a hinge."""
    buckets = sum(len(level.sums) for level in snapshot.levels)
    levels = []
    for level in snapshot.levels:
        factor = 1.0 if scaling == "raw" else buckets / level.probability
        weights = np.full(len(level.sums), 1 / (factor * level.probability))
        levels.append(ScaledLevel(level.sums * factor, weights))
    return levels


def without_rows(snapshot: Snapshot, sampled: Sampled, is_out: Flags) -> tuple[Snapshot, Sampled]:
    """The buckets and the sample as if these sampled rows had been deleted."""
    entries, levels = sampled.entries, []
    signed = sampled.own_weights * sampled.signs * is_out
    for number, level in enumerate(snapshot.levels):
        inside = signed * (snapshot.level_of[entries] == number)
        theirs = sums_by(
            snapshot.bucket_of[entries] * (inside != 0), inside, sampled.rows, len(level.sums)
        )
        levels.append(level._replace(sums=level.sums - theirs))
    # The other sampled rows take over their weight.
    scale = sampled.weights.sum() / sampled.weights[~is_out].sum()
    remaining = replace(sampled, own_weights=sampled.own_weights * ~is_out * scale)
    return replace(snapshot, levels=tuple(levels)), remaining


def minimise_paper(
    snapshot: Snapshot,
    sampled: Sampled,
    basis: Basis,
    penalty: Floats,
    options: SolveOptions,
    gap: float = 1e-6,
) -> Minimum:
    """`gap` is how near to its minimum the clipped loss must come, as a share of it."""
    sample = Block(basis.express(sampled.rows), sampled.weights, sampled.signs)
    levels = [
        Block(basis.express(rows), weights)
        for rows, weights in scaled_levels(snapshot, options.scaling)
    ]
    buckets = len(levels[0].weights)
    kept = max(1, round(options.clip_share * buckets))
    if snapshot.settings.method == "paper-clipped" and kept < buckets:
        return minimise_clipped(LogisticLoss((sample,), penalty), levels, kept, gap)
    return minimise(LogisticLoss((sample, *levels), penalty), np.zeros(len(penalty)), 1e-10)
