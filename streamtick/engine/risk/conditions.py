"""Describe the conditions that a tail is published in, so that calibration can depend on them.

They are how low the volatility is against its long average, the share of bars in which nothing changed
(*stillness*), and how recently there was a gap (*settling*).
"""

import math

from streamtick.engine.risk.learning import averaged, clipped
from streamtick.engine.state.layout import Row
from streamtick.jit.compiled import helper

STILLNESS, SETTLING = 2, 3
"""Their places in a gauge's `conditions`, after the constant and the low volatility."""

_RECENT, _USUAL, _STILL, _SETTLED = 33, 3_000, 30, 90  # bars
_FADE = math.exp(-1 / _SETTLED)
_SMALL = 0.1
_LARGEST_STEP = 50.0  # times the recent size, so that one bad print is soon forgotten


@helper
def observe(gauge: Row, size: float, still: bool) -> None:
    """Take a scored bar: the size of its change, and whether nothing changed at any time in it."""
    gauge.count += 1
    gauge.since_gap += 1
    if gauge.count > 1:
        size = min(size, _LARGEST_STEP * (gauge.recent_size + 1.0))
    gauge.recent_size = averaged(gauge.recent_size, size, gauge.count, _RECENT)
    gauge.usual_size = averaged(gauge.usual_size, size, gauge.count, _USUAL)
    gauge.stillness = averaged(gauge.stillness, 1.0 if still else 0.0, gauge.count, _STILL)
    settling = gauge.conditions[SETTLING] * _FADE if gauge.since_gap < 20 * _SETTLED else 0.0
    _describe(gauge, settling)


@helper
def restart(gauge: Row) -> None:
    """Take the first bar, or the first after a gap."""
    gauge.since_gap = 0
    _describe(gauge, 1.0)


@helper
def _describe(gauge: Row, settling: float) -> None:
    gauge.conditions[0] = 1.0
    gauge.conditions[1] = clipped(math.log((gauge.usual_size + _SMALL) / (gauge.recent_size + _SMALL)), 2.0)
    gauge.conditions[STILLNESS] = gauge.stillness
    gauge.conditions[SETTLING] = settling
