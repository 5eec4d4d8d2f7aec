"""Charts of the held-out predictions."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from sketchfit.model import CalibrationBin
from sketchfit.solver.judge import Cutoffs
from sketchfit_kafka.report.drawing import BLUE, GREY, new_axes, svg_of

_POINTS = 200  # few enough that a large sample's chart does not reveal single rows
_RARE = 0.03  # below this base rate, calibration is drawn on logarithmic axes
_PERCENT = FuncFormatter(lambda share, _: f"{100 * share:.6g}%")


def roc_chart(cuts: Cutoffs) -> Markup:
    axes = _shares("negatives flagged", "positives caught (recall)")
    false, true = np.append(0, cuts.false_positive_rate), np.append(0, cuts.recall)
    shown = np.searchsorted(false + true, np.linspace(0, 2, _POINTS)).clip(max=len(true) - 1)
    axes.plot([0, 1], [0, 1], "--", color=GREY, linewidth=1)
    axes.fill_between(false[shown], true[shown], color=BLUE, alpha=0.08, linewidth=0)
    axes.plot(false[shown], true[shown], color=BLUE, clip_on=False, zorder=3)
    return svg_of(axes)


def precision_chart(cuts: Cutoffs) -> Markup:
    axes = _shares("positives caught (recall)", "flags that are right (precision)")
    # Below one percent of recall, precision rests on a handful of rows.
    shown = np.searchsorted(cuts.recall, np.linspace(0.01, 1, _POINTS))
    recall, precision = cuts.recall[shown], cuts.precision[shown]
    axes.axhline(cuts.precision[-1], linestyle="--", color=GREY, linewidth=1)
    axes.fill_between(recall, precision, color=BLUE, alpha=0.08, linewidth=0)
    axes.plot(recall, precision, color=BLUE, clip_on=False, zorder=3)
    return svg_of(axes)


def calibration_chart(bins: Sequence[CalibrationBin], base_rate: float) -> Markup:
    axes = _shares("predicted", "observed")
    predicted, observed = np.array([(each.predicted, each.observed) for each in bins]).T
    low, high = 0.0, min(1.0, 1.15 * max(predicted.max(), observed.max()))
    if base_rate < _RARE:
        low, high = base_rate / 100, min(1.0, 2 * high)
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_formatter=_PERCENT, minor_formatter=NullFormatter())
    axes.plot([low, high], [low, high], "--", color=GREY, linewidth=1)
    points = np.maximum([predicted, observed], low)
    axes.plot(*points, "o-", color=BLUE, linewidth=1.2, markersize=5, clip_on=False, zorder=3)
    axes.set(xlim=(low, high), ylim=(low, high))
    return svg_of(axes)


def _shares(across: str, up: str) -> Axes:
    axes = new_axes()
    axes.set(xlabel=across, ylabel=up, xlim=(0, 1), ylim=(0, 1))
    axes.xaxis.set_major_formatter(_PERCENT)
    axes.yaxis.set_major_formatter(_PERCENT)
    return axes
