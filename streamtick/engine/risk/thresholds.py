"""Learn the threshold that a gauge passes at a wanted rate, such as once in four days.

That is too rare to learn by counting. So the gauge tracks a level that one minute's peak in fifty passes, and
the tail index beyond it, and extrapolates: peaks over a threshold, done online. The alerts themselves then
correct what the extrapolation gets wrong. Peaks are multiples of the gauge's `reach`, and levels their logs.
"""

import math

from streamtick.engine.risk.learning import averaged
from streamtick.engine.state.layout import Row
from streamtick.jit.compiled import helper
from streamtick.ticks import SECOND

BLOCK = 60 * SECOND

_DEVIATIONS_IN_REACH = 2.5
_BASE_PROB = 0.02
_PRIOR_EXCEEDANCES, _MEMORY = 4, 100
_LEAST_SLOPE = 0.05
_LARGEST_EXCESS = 6.0  # slopes
_PRIOR_ALERTS, _ALERT_MEMORY = 3, 10
_LEAST_MULTIPLE = 1.0


def start(gauge: Row, multiple: float, slope: float) -> None:
    """Give a new gauge the multiple of its reach that one minute in fifty passes, and the slope beyond."""
    gauge["base"], gauge["slope"] = math.log(multiple), slope


@helper
def reach_of(mean: float, deviation: float) -> float:
    """A large but ordinary value of a count with this mean and standard deviation."""
    return mean + _DEVIATIONS_IN_REACH * deviation + 1.0


@helper
def observe(gauge: Row, peak: float, ts: int, bar: int, alerts_per_ns: float) -> None:
    """Take the peak of a scored bar, which ended at `ts`."""
    gauge.peak = max(gauge.peak, peak / gauge.reach)
    if ts < gauge.block_end:
        return
    block = max(bar, BLOCK)
    wanted = min(alerts_per_ns * block, 0.5)
    excess = math.log(max(gauge.peak, 1e-9)) - gauge.base
    gauge.blocks += 1
    step = gauge.slope / min(_PRIOR_EXCEEDANCES + _BASE_PROB * gauge.blocks, _MEMORY)
    gauge.base = max(gauge.base + step * ((1.0 if excess > 0.0 else 0.0) - _BASE_PROB), -1.0)
    if excess > 0.0:
        gauge.exceedances += 1
        excess = min(excess, _LARGEST_EXCESS * gauge.slope)
        slope = averaged(gauge.slope, excess, gauge.exceedances + _PRIOR_EXCEEDANCES, _MEMORY)
        gauge.slope = max(slope, _LEAST_SLOPE)
    step = gauge.slope / min(_PRIOR_ALERTS + wanted * gauge.blocks, _ALERT_MEMORY)
    if gauge.peak > gauge.multiple:
        gauge.correction += step * (1.0 - wanted)
    elif gauge.multiple > _LEAST_MULTIPLE:
        gauge.correction -= step * wanted
    gauge.peak, gauge.block_end = 0.0, ts + block
    extrapolate(gauge, bar, alerts_per_ns)


@helper
def extrapolate(gauge: Row, bar: int, alerts_per_ns: float) -> None:
    wanted = min(max(alerts_per_ns * max(bar, BLOCK), 1e-12), 0.5)
    level = gauge.base + gauge.slope * math.log(_BASE_PROB / wanted) + gauge.correction
    gauge.multiple = max(math.exp(level), _LEAST_MULTIPLE)
