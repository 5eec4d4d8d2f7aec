"""Charts of what a model has learnt, all in log odds."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from matplotlib.axis import Axis as ChartAxis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from sketchfit.features.feature import Feature
from sketchfit.terms.axis import Axis
from sketchfit.terms.base import Grid
from sketchfit.utils.arrays import Floats
from sketchfit_kafka.report.drawing import BLUE, GREY, ORANGE, new_axes, svg_of
from sketchfit_kafka.report.effects import Z_95, Effect
from sketchfit_kafka.report.words import brief, shortened

_DOWN_AND_UP = LinearSegmentedColormap.from_list("", [BLUE, "white", ORANGE])
_CROWDED = 0.6  # with this share of the range between two knots, the rest could not be read
_NEAR, _FAR = 0.4, 5.0  # the least and the usual most that a curve's axis spans, in log odds
_MOST_TICKS = 5
_MOST_CATEGORIES = 12


def effects_chart(effects: Sequence[Effect]) -> Markup:
    axes = new_axes(6, 0.7 + 0.235 * len(effects))
    for line, effect in enumerate(effects):
        # An effect with no interval may be without limit, so it is not drawn as nearly zero.
        reach = Z_95 * (effect.error or 0)
        colour = GREY if reach >= abs(effect.value) else ORANGE if effect.value > 0 else BLUE
        if effect.error is not None:
            axes.plot([effect.value - reach, effect.value + reach], [line, line], color=colour)
        inside = "white" if effect.error is None else colour
        axes.plot(effect.value, line, "o", color=colour, markerfacecolor=inside, markersize=5)
    axes.axvline(0, color=GREY, linewidth=1, zorder=1)
    names = [f"{shortened(each.name, 26)} {shortened(each.step, 20)}" for each in effects]
    axes.set_yticks(range(len(effects)), names)
    # One wide interval must not flatten the rest.
    furthest, (left, right) = 2 * max(abs(each.value) for each in effects), axes.get_xlim()
    axes.set(xlim=(max(left, -furthest), min(right, furthest)), ylim=(len(effects) - 0.4, -0.6))
    axes.set_xlabel("change in log odds")
    return svg_of(axes)


def curve_chart(curve: Grid, feature: Feature, importance: float) -> Markup:
    axes = new_axes(height=2.2)
    places = _lay_out(axes.xaxis, curve.axes[0], feature)
    values = curve.values
    axes.axhline(0, color=GREY, linewidth=1)
    axes.plot(places, values, "o-", color=BLUE, markersize=3)
    reach = Z_95 * np.array(curve.standard_errors or [0], float)
    axes.fill_between(places, values - reach, values + reach, color=BLUE, alpha=0.15, lw=0)
    # Neither a wide interval nor a tail that holds few rows may flatten the rest.
    shown = values.clip(-(furthest := max(_FAR, _FAR * importance)), furthest)
    low, high = min(shown.min(), -_NEAR), max(shown.max(), _NEAR)
    axes.set_ylim(low - (high - low) / 6, high + (high - low) / 6)
    axes.set_ylabel("log odds")
    return svg_of(axes)


def cross_chart(cross: Grid, features: Sequence[Feature]) -> Markup:
    """A cell for each pair of knots or categories. Categories go up the side, to be read."""
    axes, values, sides = new_axes(height=2.7), cross.values, [0, 1]
    if cross.axes[1].columns and not cross.axes[0].columns:
        sides, values = [1, 0], values.T
    for dimension, (side, drawn) in enumerate(zip(sides, (axes.yaxis, axes.xaxis), strict=True)):
        labels = _labels(cross.axes[side], features[side])
        if cross.axes[side].columns:
            strengths = np.abs(values).max(axis=1 - dimension)
            kept = np.sort(np.argsort(-strengths)[:_MOST_CATEGORIES])
            values, labels = values.take(kept, dimension), [labels[each] for each in kept]
        drawn.set_ticks(np.arange(len(labels)) + 0.5, labels)
        drawn.set_label_text(shortened(features[side].name, 30))
        if dimension and sum(map(len, labels)) > 20:
            drawn.set_tick_params(rotation=90)
    limit = float(np.abs(values).max()) or 1.0
    cells = axes.pcolormesh(values, cmap=_DOWN_AND_UP, vmin=-limit, vmax=limit, edgecolor="white")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    scale = axes.figure.colorbar(cells, ticks=MaxNLocator(4, symmetric=True), aspect=25)
    scale.ax.spines[:].set_visible(False)
    return svg_of(axes)


def _lay_out(drawn: ChartAxis, axis: Axis, feature: Feature) -> Floats:
    """Where the knots go: at their values, or evenly where those are crowded or logarithms."""
    knots = np.array(axis.knots)
    is_crowded = len(knots) > 3 and np.diff(knots).max() > _CROWDED * np.ptp(knots)
    if not is_crowded and not feature.transform:
        drawn.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        return knots
    ticks = np.unique(np.linspace(0, len(knots) - 1, _MOST_TICKS).round().astype(np.int64))
    labels = _labels(axis, feature)
    drawn.set_ticks(ticks, [labels[each] for each in ticks])
    drawn.set_label_text("uneven scale")
    return np.arange(len(knots), dtype=np.float64)


def _labels(axis: Axis, feature: Feature) -> list[str]:
    """In the user's own units, with just enough digits to tell the knots apart."""
    if axis.columns:
        names = (name.removeprefix(axis.feature).removeprefix("=") for name in axis.columns)
        return [shortened(name, 12) for name in names]
    values = np.expm1(axis.knots) if feature.transform else np.array(axis.knots)
    spellings = ([brief(value, digits) for value in values] for digits in range(3, 18))
    return next((each for each in spellings if len(set(each)) == len(each)), [""] * len(values))
