"""Gather what the page shows, and fill in its template."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from scipy.special import expit

from sketchfit.core.snapshot import Snapshot
from sketchfit.features.counts import FeatureCounts
from sketchfit.model import Model, replaced_columns
from sketchfit.solver.diagnostics.shares import feature_shares
from sketchfit.solver.estimators.sampled import sampled_rows
from sketchfit.solver.fit import Fitted
from sketchfit.solver.judge import Cutoffs, calibration_error
from sketchfit_kafka.report import effect_charts, ranking_charts, words
from sketchfit_kafka.report.drawing import styled
from sketchfit_kafka.report.effects import Z_95, Effect, Influence, influences_of
from sketchfit_kafka.utils.logs import printable

_NO_IMPORTANCE = 1e-6
_MOST_EFFECTS = 20
_MOST_CHARTS = {1: 18, 2: 6}  # by the number of axes
_FLAGGED_SHARES = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75)
_FEW_ROWS = 200  # of a label; with these, AUC has a standard error of about 0.02
_FEWEST_FLAGGED = 30  # a threshold is shown only with this many distinct predictions above it


class Charts(NamedTuple):
    drawn: list[tuple[str, Markup]]
    total: int  # including those too weak to be drawn


class OperatingPoint(NamedTuple):
    threshold: float
    flagged: float
    precision: float
    recall: float


def page_of(
    title: str,
    facts: Sequence[tuple[str, str]],
    snapshot: Snapshot,
    fit: Fitted,
    feature_counts: FeatureCounts | None = None,
) -> str:
    """`facts` say where the model comes from. The page holds summaries, and no row."""
    model, cuts, sampled = fit.model, fit.held_out.cutoffs, sampled_rows(snapshot)
    influences = [
        each for each in influences_of(model, sampled) if each.importance > _NO_IMPORTANCE
    ]
    effects, base_rate = _strongest_effects(influences), float(cuts.precision[-1])
    with styled():
        charts = {
            "roc": ranking_charts.roc_chart(cuts),
            "precision": ranking_charts.precision_chart(cuts),
            "calibration": ranking_charts.calibration_chart(model.calibration, base_rate),
            "effects": effect_charts.effects_chart(effects) if effects else None,
            "curves": _grid_charts(model, influences, 1),
            "crosses": _grid_charts(model, influences, 2),
        }
    template = _templates().get_template("page.html")
    return template.render(
        title=title,
        facts=facts,
        model=model,
        charts=charts,
        sampled=np.bincount(sampled.labels).tolist(),
        base_rate=base_rate,
        calibration_error=calibration_error(model.calibration),
        operating_points=list(_operating_points(cuts)),
        influences=influences,
        effects_shown=len(effects),
        features=list(zip(model.features, feature_shares(snapshot, feature_counts), strict=True)),
        replaced=replaced_columns(model),
        z=Z_95,
        few_rows=_FEW_ROWS,
    )


def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Escaping leaves control characters, which could reverse or hide the text around them.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.filters |= {
        "number": words.number,
        "percent": words.percent,
        "count": "{:,}".format,
        "odds": lambda value: words.number(math.exp(value)) if abs(value) < 700 else "",
    }
    return templates


def _strongest_effects(influences: Sequence[Influence]) -> list[Effect]:
    """Each feature's stay together."""
    every = [
        effect
        for influence in influences
        for effect in sorted(influence.effects, key=lambda each: -each.value)
    ]
    strongest = set(sorted(every, key=lambda each: -each.importance)[:_MOST_EFFECTS])
    return [effect for effect in every if effect in strongest]


def _grid_charts(model: Model, influences: Sequence[Influence], dimensions: int) -> Charts:
    """Lines for the terms with one axis, or heat maps for those with two."""
    by_name = {feature.name: feature for feature in model.features}
    grids = [(i, i.grid) for i in influences if i.grid and len(i.grid.axes) == dimensions]
    drawn = []
    for influence, grid in grids[: _MOST_CHARTS[dimensions]]:
        features = [by_name[axis.feature] for axis in grid.axes]
        if dimensions == 1:
            chart = effect_charts.curve_chart(grid, features[0], influence.importance)
        else:
            chart = effect_charts.cross_chart(grid, features)
        drawn.append((influence.name, chart))
    return Charts(drawn, len(grids))


def _operating_points(cuts: Cutoffs) -> Iterator[OperatingPoint]:
    flagged = (cuts.positives + cuts.negatives) / (cuts.positives[-1] + cuts.negatives[-1])
    places = np.unique(np.searchsorted(flagged, _FLAGGED_SHARES))
    for place in places[places >= min(_FEWEST_FLAGGED, len(flagged) // 2)]:
        columns = (expit(cuts.logits), flagged, cuts.precision, cuts.recall)
        yield OperatingPoint(*(float(each[place]) for each in columns))
        if cuts.recall[place] > 0.99 or flagged[place] > max(0.4, cuts.precision[-1]):
            break
