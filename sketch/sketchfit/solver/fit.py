"""Fit a model to a snapshot."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchfit.core.snapshot import Snapshot
from sketchfit.features.census import Census
from sketchfit.model import Model
from sketchfit.solver import adjustments
from sketchfit.solver.additive.conversion import TableConverter
from sketchfit.solver.additive.design import Design
from sketchfit.solver.additive.search import Search
from sketchfit.solver.additive.warm_start import Memory
from sketchfit.solver.conversion import CoefficientConverter, Converter
from sketchfit.solver.diagnostics import warnings
from sketchfit.solver.diagnostics.separation import all_separable, separating_columns
from sketchfit.solver.diagnostics.shares import about_features
from sketchfit.solver.diagnostics.uncertainty import uncertainty_of
from sketchfit.solver.estimators.guarded import Problem, guarded_problem
from sketchfit.solver.estimators.linear import Penalty, linear_fit, penalty_of
from sketchfit.solver.estimators.paper import minimise_paper
from sketchfit.solver.judge import Predictions
from sketchfit.solver.objectives.folds import folds_of
from sketchfit.solver.objectives.logistic import losses_and_errors
from sketchfit.solver.objectives.newton import Minimum
from sketchfit.solver.options import DEFAULTS, SolveOptions


class Fitted(NamedTuple):
    model: Model
    held_out: Predictions


def solve(
    snapshot: Snapshot,
    options: SolveOptions = DEFAULTS,
    memory: Memory | None = None,
    census: Census | None = None,
) -> Model:
    """Fit the sketch's rows, or raise NoModelError when it has none of one label."""
    return fitted(snapshot, options, memory, census).model


def fitted(
    snapshot: Snapshot,
    options: SolveOptions = DEFAULTS,
    memory: Memory | None = None,
    census: Census | None = None,
) -> Fitted:
    features = snapshot.settings.features
    options.require_fit(features)
    model, held_out = _fitted(
        adjustments.without(snapshot, options.ignore), options, memory, census
    )
    return Fitted(adjustments.with_every_feature(model, features), held_out)


def _fitted(
    snapshot: Snapshot, options: SolveOptions, memory: Memory | None, census: Census | None
) -> Fitted:
    settings, unweighted = snapshot.settings, guarded_problem(snapshot)
    class_weights = adjustments.class_weights_of(snapshot, options.class_weight)
    problem = adjustments.class_weighted(unweighted, class_weights)
    sampled, penalty = problem.sampled, penalty_of(snapshot, problem, options)
    keys = snapshot.keys[sampled.entries]
    folds = np.split(folds_of(keys), [len(problem.strata[0].own_weights)])

    best = linear = linear_fit(problem, penalty, folds)
    coefficients = CoefficientConverter(snapshot, problem, class_weights, options.C is not None)
    converter: Converter = coefficients
    if options.has_shapes:
        memory = memory or Memory()
        design = Design(settings, problem, linear, memory.knots)
        choice, best = memory.fit(Search(design, folds), options, keys)
        converter = TableConverter(coefficients, design, choice)

    chosen, method = best.minimum, "guarded" if options.needs_rows else settings.method
    if method != "guarded" and not sampled.is_everything:
        chosen = minimise_paper(snapshot, sampled, problem.basis, penalty.matrix, options)

    # The guarded fit is the yardstick for the paper's too. Its loss on the sample is about as far
    # below the exact fit's loss as its loss on all rows is above.
    excess, variances, at_stake, overfit = uncertainty_of(problem, best, penalty.ridge, converter)
    blocks, shift = best.loss.blocks, chosen.point - best.minimum.point
    losses = [sum(block.loss(fit.point) for block in blocks) for fit in (best.minimum, chosen)]
    lowest, loss = losses[0] + excess, max(losses) + 2 * excess
    warned = (
        *warnings.about_updates(snapshot),
        *about_features(snapshot, census),
        *warnings.about_sample(snapshot, sampled, 1 + excess / lowest if excess else 1),
        *warnings.about_estimate(at_stake, lowest),
        *(_separation(snapshot, problem, linear.minimum, penalty) if options.C is None else ()),
        *(() if chosen.converged else (warnings.NOT_CONVERGED,)),
    )

    # The figures that follow are of the rows as they come, whatever their class weights. A fit by
    # the paper's methods is taken to owe each fold what the guarded fit does.
    weights = np.concatenate([block.weights for block in unweighted.blocks])
    margins = np.concatenate([block.margins(chosen.point) for block in blocks])
    mean_loss = float(np.average(losses_and_errors(margins)[0], weights=weights))
    moves = best.held_out - np.concatenate(
        [each.margins(best.minimum.point) for each in blocks[:2]]
    )
    left_out = margins[: len(keys)] + overfit * moves
    held_out = Predictions(left_out * sampled.signs, sampled.labels, weights[: len(keys)])
    model = Model(
        **converter.fields(chosen.point, variances + converter(shift) ** 2),
        rows=sum(snapshot.row_counts),
        positives=snapshot.row_counts[1],
        rows_estimated=not (settings.kind.is_linear or sampled.is_everything),
        method=method,
        converged=chosen.converged,
        exact=sampled.is_everything,
        estimated_log_loss=mean_loss * loss / losses[1] if losses[1] else 0.0,
        estimated_loss_ratio=loss / lowest if lowest else 1.0,
        warnings=warned,
        features=tuple(settings.features),
        estimated_auc=held_out.auc,
        estimated_average_precision=held_out.average_precision,
        calibration=held_out.calibration,
    )
    return Fitted(model, held_out)


def _separation(
    snapshot: Snapshot, problem: Problem, minimum: Minimum, penalty: Penalty
) -> Iterator[str]:
    if all_separable(problem, minimum.point, penalty.matrix):
        yield warnings.about_separation(snapshot.settings.columns, None)
    elif problem.sampled.is_everything:
        running = separating_columns(problem, minimum)
        if running is not None:
            yield warnings.about_separation(snapshot.settings.columns, running)
