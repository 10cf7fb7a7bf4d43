"""This module scores whole forecast distributions, by their PIT and ranked probability score (RPS)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamtick.backtest.history import Rows
from streamtick.dashboard.distribution import published_by
from streamtick.models.base import Published
from streamtick.models.checks import LARGEST, Floats, Integers

_REACH = 0.1  # a block's half-width, as a share of the distance over which its terms change
_NEGLIGIBLE = 1e-8


class DistributionScores(NamedTuple):
    below: Floats
    """``F(y - 1)``."""
    through: Floats
    """``F(y)``."""
    rps: Floats


def score_distributions(family: str, market: Rows, moves: Floats) -> DistributionScores | None:
    """Score each row of a history's `market` on its move. None if the family has no whole distribution."""
    if (published := published_by(family)) is None:
        return None
    table = np.column_stack([market[name] for name in ("location", "scale", "shape", "inflation")])
    rises, falls = (partial(_sf, published, table, side) for side in (1.0, -1.0))
    rows, centres, scales = np.arange(len(moves)), np.floor(table[:, 0]), table[:, 1]
    rps = _sum_from(rises, moves, centres, scales) + _sum_from(falls, -moves, -centres, scales)
    return DistributionScores(falls(rows, -moves), 1.0 - rises(rows, moves), rps)


def _sf(published: Published, table: Floats, side: float, rows: Integers, ks: Floats) -> Floats:
    out = np.empty(len(ks))
    published.fill_sf(table.take(rows, axis=0), side, ks, out)
    return out


def _sum_from(
    sf: Callable[[Integers, Floats], Floats], ys: Floats, centres: Floats, scales: Floats
) -> Floats:
    """For each forecast, sum the score's terms from its centre up, to about five digits.

    Except at zero and at ``y`` they are smooth, so a block of them is summed as the parabola through three.
    The cost then grows with the log of the scale, and not with the scale.
    """

    def terms(rows: Integers, ks: Floats) -> Floats:
        return np.square(sf(rows, ks) - (ks < ys[rows]))

    totals, rows = np.zeros(len(ys)), np.flatnonzero(centres < LARGEST)
    k = centres[rows]
    while len(rows):
        y, length = ys[rows], scales[rows] + k - centres[rows]
        half = np.floor(_REACH * length)
        for jump in (0.0, y):
            half = np.where(k < jump, np.minimum(half, np.floor(0.5 * (jump - k - 1.0))), half)
        middle = terms(rows, k + half)
        totals[rows] += (2.0 * half + 1.0) * middle
        is_wide = half > 0.0
        wide, first, h = rows[is_wide], k[is_wide], half[is_wide]
        bend: Floats = terms(wide, first) - 2.0 * middle[is_wide] + terms(wide, first + 2.0 * h)
        totals[wide] += bend * (h + 1.0) * (2.0 * h + 1.0) / (6.0 * h)
        is_done = (k >= y) & (middle * (length + 1.0) <= _NEGLIGIBLE * totals[rows])
        k = k + (2.0 * half + 1.0)
        going = ~is_done & (k < LARGEST)
        rows, k = rows[going], k[going]
    return totals
