"""This module keeps each instrument's last few bars and their forecasts, for the page's charts."""

import math
from array import array
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streamtick.dashboard.board import breaks_with
from streamtick.signals import ActivitySignal, PriceSignal, RefitSignal, Side, Signal
from streamtick.ticks import SECOND

Columns = dict[str, NDArray[np.float64]]
Forecast = TypeVar("Forecast", PriceSignal, ActivitySignal)

PRICE_BARS, ACTIVITY_BARS, REFITS = 180, 60, 24


def milliseconds(ts: int) -> float:
    """Convert nanoseconds to milliseconds, which are Bokeh's unit of time."""
    return 1_000 * ts / SECOND


class Series:
    """The last rows of a table of floats. They are packed, since there may be thousands of instruments."""

    def __init__(self, names: Sequence[str], most_rows: int) -> None:
        self._names, self._most = names, most_rows * len(names)
        self._values = array("d")

    def append(self, *row: float) -> None:
        self._values.extend(row)
        del self._values[: -self._most]

    def columns(self, span_ms: float = math.inf) -> Columns:
        """Of the rows within `span_ms` of the last, by the first column. So a night is left out."""
        rows = np.array(self._values).reshape(-1, len(self._names))
        recent = rows[rows[:, 0] > rows[-1, 0] - span_ms] if len(rows) else rows
        return {name: recent[:, index].copy() for index, name in enumerate(self._names)}


def band(signal: PriceSignal) -> tuple[float, float, float, float]:
    """The prices at which the next bar's VaR lies: below and above at the lowest level, then the highest."""
    near, far = min(tail.level for tail in signal.tails), max(tail.level for tail in signal.tails)

    def edge(level: float, side: Side) -> float:
        return signal.price + (1 if side == "short" else -1) * signal.tail(level, side).var * signal.tick_size

    return edge(near, "long"), edge(near, "short"), edge(far, "long"), edge(far, "short")


class History:
    def __init__(self) -> None:
        names = "end", "start", "price", "breach", "low", "high", "far_low", "far_high"
        self.prices = Series(names, PRICE_BARS)
        self.counts = Series(("end", "count", "intensity", "var"), ACTIVITY_BARS)
        self.refits: dict[str, deque[RefitSignal]] = defaultdict(lambda: deque(maxlen=REFITS))
        self.price: PriceSignal | None = None
        self._activity: ActivitySignal | None = None

    def add_price(self, signal: PriceSignal) -> None:
        before, self.price = _forecast_of(signal, self.price), signal
        end = milliseconds(signal.ts)
        if before and signal.move is not None:
            low, high, *far = band(before)
            breach = not low - signal.tick_size / 2 < signal.price < high + signal.tick_size / 2
            self.prices.append(end, milliseconds(before.ts), signal.price, breach, low, high, *far)
        else:
            price = math.nan if signal.state == "stale" else signal.price
            self.prices.append(end, end, price, False, *[math.nan] * 4)

    def add_activity(self, signal: ActivitySignal) -> None:
        before, self._activity = _forecast_of(signal, self._activity), signal
        count = math.nan if signal.count is None else signal.count
        forecast = (before.intensity, before.tails[0].var) if before else (math.nan, math.nan)
        self.counts.append(milliseconds(signal.ts), count, *forecast)


class Histories(defaultdict[str, History]):
    def __init__(self) -> None:
        super().__init__(History)

    def add(self, signal: Signal) -> None:
        match signal:
            case PriceSignal():
                if (before := self[signal.symbol].price) and breaks_with(before, signal):
                    del self[signal.symbol]
                self[signal.symbol].add_price(signal)
            case ActivitySignal():
                self[signal.symbol].add_activity(signal)
            case RefitSignal():
                self[signal.symbol].refits[signal.filter].append(signal)


def _forecast_of(signal: Forecast, before: Forecast | None) -> Forecast | None:
    """`before`, if its forecast was for the bar that `signal` closes."""
    follows = before and before.seq + 1 == signal.seq and "stale" not in (before.state, signal.state)
    return before if follows else None
