"""Where a number's knots go. They are round numbers, so that they seldom move between models."""

import math
from collections.abc import Sequence

import numpy as np

from sketchfit.utils.arrays import Floats

CURVE_RANKS = np.array([0.01, *np.linspace(0, 1, 17)[1:-1], 0.99])
CROSS_RANKS = np.array([0.08, 0.36, 0.64, 0.92])
_LEEWAY = 0.2  # how far a knot may lie from its quantile, as a share of the gap to the next
_MARGIN = 0.1  # how far an end knot may lie beyond the values, as a share of their range


def knots_of(values: Floats, ranks: Floats, earlier: Sequence[float] = ()) -> tuple[float, ...]:
    """Knots near the quantiles `ranks`, and one at each end to enclose every value.

    A knot from `earlier` is reused while it is within twice the leeway of its quantile.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) == 1:
        return float(distinct[0]), float(distinct[0] + max(1, abs(distinct[0])))
    if len(distinct) <= len(ranks) + 2:
        return _precise(distinct.tolist())
    # Each value counts by the root of its frequency, or a common one would take all the knots.
    reached = np.cumsum(np.sqrt(counts))
    gaps = np.diff(ranks, prepend=0, append=1)
    leeway = _LEEWAY * np.minimum(gaps[:-1], gaps[1:])
    places = np.searchsorted(reached, reached[-1] * (ranks + np.outer([-2, -1, 1, 2], leeway)))
    inner = {
        next((knot for knot in earlier if lowest <= knot <= highest), _roundest(low, high))
        for lowest, low, high, highest in distinct[places].T.tolist()
    }
    first, last = ends_of(values)
    inside = sorted(knot for knot in inner if distinct[0] < knot < distinct[-1])
    return _precise([first, *inside, last])


def _precise(knots: list[float]) -> tuple[float, ...]:
    """Interpolating from a wildly low knot would round ordinary values away, so put one between."""
    step = knots[2] - knots[1] if len(knots) > 2 else math.inf
    if knots[1] - knots[0] > 1e9 * step:
        knots.insert(1, _roundest(knots[1] - 1e4 * step, knots[1] - 1e3 * step))
    return tuple(knots)


def ends_of(values: Floats, reach: float = 0.0) -> tuple[float, float]:
    """Round numbers just outside the values, plus `reach` times the spread of the ten outermost.

    An extreme that several rows share is taken for a true limit, such as 0, and is used as it is.
    """
    ordered = np.sort(values)
    return -_end(-ordered[::-1], reach) + 0.0, _end(ordered, reach)


def _end(ordered: Floats, reach: float) -> float:
    last = float(ordered[-1])
    if last == ordered[-3:][0] and not reach:
        return last
    least = last + reach * (last - float(ordered[-10:][0]))
    return _roundest(least, least + _MARGIN * (least - float(ordered[len(ordered) // 2])))


def _roundest(low: float, high: float) -> float:
    """The roundest number in this range: 100 rather than 150, and 150 rather than 160."""
    if low <= 0 <= high:
        return 0.0
    top = math.ceil(math.log10(max(abs(low), abs(high))))
    for power in range(top, top - 16, -1):
        for digit in (5, 1):
            multiple = round((low + high) / 2 / (digit * 10.0**power))
            if low <= (number := float(f"{multiple * digit}e{power}")) <= high:
                return number
    return high if high < 0 else low
