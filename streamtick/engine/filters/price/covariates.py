"""Turn the paths of recent bars into covariates, from which a forecaster predicts the next move.

The scale's are ratios to the average range of a bar, so one set of priors suits every instrument.
"""

import math

import numpy as np

from streamtick.engine.risk.conditions import SETTLING
from streamtick.engine.risk.learning import averaged, clipped
from streamtick.engine.state.layout import SHORT, Row, record_of
from streamtick.jit.compiled import helper

_LASTING = math.inf

# For each covariate: its weight's prior mean and standard deviation, and for how many bars ahead it matters.
# Saved weights go by position, so a new one goes last.
_TERMS = {
    # The log odds of an extra zero.
    "zeros": (-1.3, 0.7, _LASTING),
    "still_odds": (0.65, 0.3, _LASTING),  # the log odds of a still bar
    "was_still": (0.4, 0.4, 2),
    # The location, in ticks.
    "to_mid": (0.55, 0.3, _LASTING),
    "to_average": (0.0, 0.2, _LASTING),  # the distance to the bar's average price
    "imbalance": (0.4, 0.3, _LASTING),  # of the quote's sizes
    "rounding": (0.0, 0.1, _LASTING),  # a constant, since prices between ticks are rounded down
    # The log scale, over that of the range in the last 30 bars.
    "scale": (-0.51, 0.5, _LASTING),
    "model_vol": (0.35, 0.15, _LASTING),  # the price model's volatility
    "range180": (0.17, 0.1, _LASTING),
    "range1500": (0.19, 0.1, _LASTING),
    "gap12": (0.5, 0.15, 24),  # the first dozen bars after a gap
    "gap90": (0.03, 0.15, 180),
    "age": (0.0, 0.15, _LASTING),  # of the price
    "mid_range": (0.15, 0.15, _LASTING),  # against the price's, which leaves out the bid-ask bounce
    "stillness": (0.2, 0.4, _LASTING),
    "gap3": (0.26, 0.15, 6),
    "range2": (0.14, 0.12, 12),
    "burst": (0.39, 0.15, 60),  # how unequal the last dozen ranges were
    "drift30": (-0.18, 0.2, 120),  # a falling price is the more volatile
    "trend12": (0.18, 0.2, 60),  # the size of the average move, whichever way
    "trend60": (0.48, 0.3, 240),
    "trend360": (0.75, 0.5, _LASTING),
    "volume1": (0.05, 0.06, 6),
    "volume6": (0.15, 0.12, 60),
    "volume30": (0.18, 0.13, _LASTING),
    "spread": (0.07, 0.1, 12),  # against its average
    "outside": (0.45, 0.15, 6),  # how far the price is outside the quote
    "persistence": (0.15, 0.1, _LASTING),  # how far the price gets in four bars, against the range of one
    "turmoil": (0.07, 0.09, _LASTING),  # how far the range is above its long average, squared
    # The rest are set by `seasons.py`.
    "minute": (0.05, 0.05, 1),  # the next bar opens on one
    "five_minutes": (0.05, 0.06, 1),
    "quarter": (0.11, 0.1, 2),
    "half_hour": (0.03, 0.08, 2),
    "after_half_hour": (0.18, 0.1, 24),  # the couple of minutes that follow
    "last_minute": (0.27, 0.15, 6),  # of the session
    "last_minutes": (0.18, 0.1, 120),
}
PRIORS = np.array(list(_TERMS.values()))
TERM = {name: index for index, name in enumerate(_TERMS)}
ZERO_TERMS, LOCATION_TERMS, SCALE_TERMS, TERM_COUNT = TERM["zeros"], TERM["to_mid"], TERM["scale"], len(TERM)
_BURST, _VOLUME, _LONG_RANGE = TERM["burst"], TERM["volume1"], TERM["range1500"]
_HALF_HOUR, _TURMOIL = TERM["half_hour"], TERM["turmoil"]

HISTORY = record_of(
    # Averages of a path's bars. The numbers are their memories, in bars.
    trust="i8",  # how many bars the price model's first volatility is worth
    count="i8",
    **{f"range{memory}": "f8" for memory in (2, 6, 12, 30, 180, 1500)},
    **{f"move{memory}": "f8" for memory in (4, 12, 30, 60, 360)},
    move4_size30="f8",
    square12="f8",  # of the range
    mid_range6="f8",
    spread30="f8",
    spread1500="f8",
    volume_count="i8",
    **{f"volume{memory}": "f8" for memory in (1, 6, 30, 1500)},  # of its square root
    has_volume="?",
    was_still="?",
    covariates=f"{TERM_COUNT}f8",
)

IN_TICKS = [
    name
    for name in HISTORY.names or ()
    if name.startswith(("range", "move", "square", "mid_range", "spread"))
]

_SMALL = 0.3  # ticks: added to every range, since a range of zero only means less than one
_RANGE_PER_DEVIATION = 1.3
_LARGEST_STEP = 20.0  # times an average, so that one bad print is soon forgotten
_WIDE_SPREAD = 3.0  # times the usual one
_SPIKE = 8.0  # times the average range
_LARGEST_LOG, _LARGEST_VOLUME_LOG, _LARGEST_MODEL_LOG = 3.0, 1.5, 1.5


@helper
def observe(history: Row, path: Row, mid_range: float, spread: float) -> None:
    """Take a scored bar. Without a good quote `mid_range` is NaN and `spread` is zero."""
    size = float(path.high - path.low)
    slow_most = _LARGEST_STEP * (history.range180 + 1.0)
    move = clipped(float(path.last - path.open), slow_most)
    observe_range(history, size, mid_range)
    count = history.count + history.trust
    # These start from zero and not from the first move, which would look like a trend.
    history.move4 = averaged(history.move4, move, 4, 4)
    history.move4_size30 = averaged(history.move4_size30, 2.0 * abs(history.move4), count, 30)
    history.move12 = averaged(history.move12, move, 12, 12)
    history.move30 = averaged(history.move30, move, 30, 30)
    history.move60 = averaged(history.move60, move, 60, 60)
    history.move360 = averaged(history.move360, move, 360, 360)
    history.spread30 = averaged(history.spread30, spread, count if history.spread30 and spread else 1, 30)
    if spread:
        usual = min(spread, _WIDE_SPREAD * history.spread1500) if history.spread1500 else spread
        history.spread1500 = averaged(history.spread1500, usual, count if history.spread1500 else 1, 1_500)
    history.was_still = size == 0.0
    if path.ticks:  # prices without sizes say nothing of the volume
        history.has_volume = 0.0 < path.volume < math.inf
    if history.has_volume:
        history.volume_count += 1
        most = _LARGEST_STEP * history.volume30 if history.volume30 else math.inf
        history.volume1 = min(math.sqrt(path.volume), most)
        history.volume6 = averaged(history.volume6, history.volume1, history.volume_count, 6)
        history.volume30 = averaged(history.volume30, history.volume1, history.volume_count, 30)
        history.volume1500 = averaged(history.volume1500, history.volume1, history.volume_count, 1_500)


@helper
def observe_range(history: Row, size: float, mid_size: float) -> None:
    """Take a bar's range, or the jump across a gap as the range of one bar that would be as surprising."""
    history.count += 1
    count = history.count + history.trust
    most = _LARGEST_STEP * (max(history.range6, history.range30) + 1.0)
    size, mid_size = min(size, most), mid_size if math.isnan(mid_size) else min(mid_size, most)
    slow = min(size, _LARGEST_STEP * (history.range180 + 1.0))
    history.range2 = averaged(history.range2, size, count, 2)
    history.range6 = averaged(history.range6, size, count, 6)
    history.range12 = averaged(history.range12, size, count, 12)
    history.square12 = averaged(history.square12, size * size, count, 12)
    history.range30 = averaged(history.range30, size, count, 30)
    history.range180 = averaged(history.range180, slow, count, 180)
    history.range1500 = averaged(history.range1500, slow, count, 1_500)
    history.mid_range6 = averaged(history.mid_range6, size if math.isnan(mid_size) else mid_size, count, 6)


@helper
def describe_scale(
    history: Row, gauge: Row, vol: float, age_in_bars: float, spread: float, outside: float
) -> None:
    """Set the covariates of the zeros and the scale, in their order. `vol` is the price model's."""
    if history.count == 0:
        history.range2 = history.range6 = history.range12 = history.mid_range6 = _RANGE_PER_DEVIATION * vol
        history.range30 = history.range180 = history.range1500 = history.range6
        history.square12 = 1.5 * history.range6**2
    unit = history.range30 + _SMALL
    x = history.covariates
    x[0], x[1] = 1.0, math.log((gauge.stillness + 0.02) / (1.02 - gauge.stillness))
    x[2] = 1.0 if history.was_still else 0.0
    for offset, value in enumerate(
        (
            1.0,
            clipped(_log_ratio(vol, history.range30), _LARGEST_MODEL_LOG),
            _log_ratio(history.range180, history.range30),
            _log_ratio(history.range1500, history.range30),
            math.exp(-gauge.since_gap / 12.0) if gauge.since_gap < 240 else 0.0,
            gauge.conditions[SETTLING],
            min(math.log1p(age_in_bars), _LARGEST_LOG),
            _log_ratio(history.mid_range6, history.range6),
            gauge.stillness,
            math.exp(-gauge.since_gap / 3.0) if gauge.since_gap < 60 else 0.0,
            math.log1p(history.range2 / unit) - 0.68,
            _log_ratio(math.sqrt(history.square12), history.range12),
            clipped(history.move30 / unit, 1.0),
            min(abs(history.move12) / unit, 2.5) - 0.2,
            min(abs(history.move60) / unit, 1.0) - 0.08,
            min(abs(history.move360) / (history.range180 + _SMALL), 0.5) - 0.03,
            _volume_ratio(history, history.volume1, history.volume30),
            _volume_ratio(history, history.volume6, history.volume30),
            _volume_ratio(history, history.volume30, history.volume1500),
            _log_ratio(spread, history.spread30) if spread and history.spread30 else 0.0,
            min(math.log1p(outside / unit), _LARGEST_LOG) if outside else 0.0,
            clipped(_log_ratio(history.move4_size30, history.range30) + 0.3, 1.0) if history.count else 0.0,
            min(_log_ratio(history.range1500, history.range30), 0.0) ** 2,
        )
    ):
        x[SCALE_TERMS + offset] = value


@helper
def describe_location(history: Row, instrument: Row, path: Row, mid_path: Row, has_quote: bool) -> None:
    """Only a bounce is expected to reverse: within an ordinary spread, and within an ordinary bar's range."""
    to_mid = to_average = imbalance = 0.0
    if has_quote and instrument.spread <= _WIDE_SPREAD * history.spread1500:  # or a side may just be wrong
        most = 0.5 * min(instrument.spread, 2.0 * history.spread1500, 2.0 * history.range1500 + 2.0)
        to_mid = clipped(mid_path.last - path.last + 0.5 * (instrument.spread % 2), most)
        if 0.0 < instrument.bid_size < math.inf and 0.0 < instrument.ask_size < math.inf:
            imbalance = (instrument.bid_size - instrument.ask_size) / (
                instrument.bid_size + instrument.ask_size
            )
    if path.ticks:
        to_average = clipped(path.total / path.ticks - (path.last - path.open), 0.5 * history.range1500 + 0.5)
    x = history.covariates
    x[LOCATION_TERMS], x[LOCATION_TERMS + 1], x[LOCATION_TERMS + 2], x[LOCATION_TERMS + 3] = (
        to_mid,
        to_average,
        imbalance,
        1.0,
    )


@helper
def tail_shift(history: Row, side: int, theta: float, steps: int) -> float:
    """How much likelier a side's tail is than the forecast with this log scale has it, in log odds.

    The scale is fitted to ordinary moves, and the far tail answers more to bursts and trends. An instrument
    has too few breaches to learn that from, so these weights are fixed, from a regression over many.
    """
    x, sign, unit = history.covariates, 1.0 if side == SHORT else -1.0, history.range30 + _SMALL
    shift = -0.51 - 0.68 * clipped(theta - log_range(history, steps), 1.5) + 0.15 * x[_LONG_RANGE]
    shift += 0.17 * _saturated(sign * history.move12 / unit * math.sqrt(12.0))
    shift += 0.22 * _saturated(sign * history.move60 / unit * math.sqrt(60.0))
    shift += 0.25 * _saturated(-sign * history.move360 / unit * math.sqrt(360.0))
    shift += 0.55 * x[_BURST] + 0.3 * x[_VOLUME + 1] + 0.17 * x[_TURMOIL]
    shift += 0.29 * x[_HALF_HOUR] + 0.08 * x[_HALF_HOUR + 1]
    return float(shift / steps)


@helper
def is_spike(history: Row, move: float) -> bool:
    return bool(abs(move) > _SPIKE * (history.range180 + 0.5))


@helper
def log_range(history: Row, steps: int) -> float:
    """What the log scale's covariates are added to."""
    return math.log((history.range30 + _SMALL) * math.sqrt(steps))


@helper
def _saturated(value: float) -> float:
    return max(value, 0.0) / (1.0 + 0.4 * max(value, 0.0))


@helper
def _volume_ratio(history: Row, volume: float, other: float) -> float:
    if not (history.has_volume and other > 0.0):
        return 0.0
    return clipped(math.log(volume / other + 0.1) - 0.1, _LARGEST_VOLUME_LOG)


@helper
def _log_ratio(size: float, other: float) -> float:
    return clipped(math.log((size + _SMALL) / (other + _SMALL)), _LARGEST_LOG)
