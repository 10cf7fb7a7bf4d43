"""Read every instrument as it stood at the close of a book's bar, without changing any.

An instrument closes a bar only when its own next tick comes. One that has had none since is read as it would
close: at its last price, with its last forecast.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamtick.config import Config
from streamtick.engine.filters.price import tails
from streamtick.engine.filters.price.recent import BAR, BARS_KEPT
from streamtick.engine.memory import Memory
from streamtick.engine.portfolio import laplace
from streamtick.engine.state import schedules
from streamtick.engine.state.layout import (
    FROZEN,
    LONG,
    NOW,
    OF_PRICE,
    PRICE,
    SHORT,
    Floats,
    Row,
    Rows,
    State,
    assign,
    record_of,
)
from streamtick.jit.compiled import by_reference, helper, kernel

UNPRICED, STALE, HALTED, WARMING, READY = range(5)
"""An instrument's status. From HALTED on its bars close, and from WARMING on its price can move."""

READING = record_of(
    # Amounts are in the price's own units. A side is LONG or SHORT.
    status="i4",
    is_doubtful="i4",  # its feed has a fault, or its bar is not the book's
    price="f8",
    tick_size="f8",
    run_start="i8",  # a change of price is a move while this stays the same, and otherwise a gap
    last_tick="i8",
    adjusts_at="i8",
    adjusted_at="i8",  # these three are the instrument's own, after its splits and rolls
    splits="f8",
    offset="f8",
    day_closes="i8",
    next_opens="i8",
    vol="f8",
    mean="f8",
    var="2f8",  # by side: over one bar, at the book's lowest level
)


class Readings(NamedTuple):
    """Of some instruments at one time."""

    ts: int
    symbols: tuple[str, ...]
    rows: Rows
    scales: Floats
    """By instrument, horizon and side: the Laplace scale that has that tail's shortfall, or NaN."""
    history: Rows | None = None
    """If asked for, each one's recent bars, in any order. One whose ``ts`` is zero is empty."""

    def for_horizons(self, then: Sequence[int | str], now: Sequence[int | str]) -> "Readings":
        """The same, for books whose horizons have been changed."""
        return self._replace(scales=scales_at(self.scales, places_of(then, now)))

    def to_plain(self) -> dict[str, Any]:
        history = None if self.history is None else fields_of(self.history)
        return {**self._asdict(), "rows": fields_of(self.rows), "history": history}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Readings":
        rows = rows_of(plain["rows"], len(plain["symbols"]), READING)
        history = plain["history"] and rows_of(plain["history"], plain["history"]["ts"].shape, BAR)
        return cls(plain["ts"], tuple(plain["symbols"]), rows, plain["scales"], history)


def fields_of(rows: Rows) -> dict[str, NDArray[Any]]:
    """A copy by name, which is how records are saved."""
    return {name: rows[name].copy() for name in rows.dtype.names or ()}


def rows_of(fields: dict[str, NDArray[Any]], shape: int | tuple[int, ...], record: np.dtype[np.void]) -> Rows:
    rows = np.zeros(shape, record)
    assign(rows, **fields)
    return rows


def horizons_of(config: Config) -> tuple[int | str, ...]:
    """A number of bars, or ``"close"`` or ``"open"``."""
    return (*config.steps, *config.session_horizons)


def places_of(then: Sequence[int | str], now: Sequence[int | str]) -> list[int]:
    """The place that each horizon had, or -1."""
    return [then.index(each) if each in then else -1 for each in now]


def scales_at(scales: NDArray[Any], places: Sequence[int]) -> NDArray[Any]:
    return np.where(np.array(places)[:, None] < 0, np.nan, scales[:, list(places)])


class Reader:
    """Reads one engine's instruments, for books under its general settings."""

    def __init__(self, memory: Memory) -> None:
        self._memory, self._horizons = memory, horizons_of(memory.config)
        self._bar, self._tail_prob = memory.config.schedule("price").bar, 1 - memory.config.levels[0]
        self._symbols: tuple[str, ...] = ()
        self._numbers = np.empty((0, len(self._horizons)), np.int64)

    def read(self, ts: int, *, with_history: bool = False) -> Readings:
        memory = self._memory
        if len(self._symbols) != len(memory.symbols):
            self._symbols = tuple(memory.symbols)
            new = [self._numbers_of(each) for each in memory.configs[len(self._numbers) :]]
            self._numbers = np.concatenate([self._numbers, new])
        rows, scales = np.zeros(len(self._symbols), READING), np.zeros((*self._numbers.shape, 2))
        _read(memory.state, ts, self._bar, self._tail_prob, self._numbers, rows, scales)
        return Readings(ts, self._symbols, rows, scales, self._history(rows) if with_history else None)

    def _history(self, rows: Rows) -> Rows:
        history, kept = np.zeros((len(rows), BARS_KEPT), BAR), self._memory.state.price_recent[: len(rows)]
        has_our_bar = self._memory.state.schedules["bar"][: len(rows), PRICE] == self._bar
        history[has_our_bar, : kept.shape[1]] = kept[has_our_bar]
        return history

    def _numbers_of(self, own: Config) -> list[int]:
        """An instrument's forecaster for each of the books' horizons, or -1."""
        numbers: dict[Any, int] = {1: OF_PRICE}
        if own.schedule("price").bar == self._bar:
            numbers |= {steps: OF_PRICE + index for index, steps in enumerate(own.steps)}
        for until in own.session_horizons if own.hours else ():
            numbers[until] = OF_PRICE + len(own.steps) + (until == "open")
        return [numbers.get(horizon, -1) for horizon in self._horizons]


@kernel
def _read(
    arrays: State, ts: int, bar: int, tail_prob: float, numbers: NDArray[np.int64], out: Rows, scales: Floats
) -> None:
    state: State = by_reference(arrays)
    for slot in range(len(out)):
        reading: Row = out[slot]
        schedule: Row = state.schedules[slot, PRICE]
        if not schedule.bar:
            continue
        _read_price(state, slot, ts, bar, reading)
        if not state.price[slot]["close_ts"]:  # it has no forecast yet, but its next move may be scored
            reading.status = UNPRICED
            continue
        stretch = math.sqrt(bar / schedule.bar)
        reading.vol, reading.mean = reading.vol * stretch, reading.mean * (stretch == 1.0)
        for horizon in range(numbers.shape[1]):
            for side in (LONG, SHORT):
                scales[slot, horizon, side] = math.nan
                if numbers[slot, horizon] < 0:
                    continue
                track = tails.first_track(state, slot, numbers[slot, horizon]) + side
                tail: Row = state.calibrators[slot, NOW, track, 0]
                unit = reading.tick_size * (1.0 if horizon else stretch)
                scale = scales[slot, horizon, side] = tail.es * unit / laplace.es(1.0 - tail.level)
                if not horizon:
                    is_ours = 1.0 - tail.level == tail_prob
                    reading.var[side] = tail.var * unit if is_ours else scale * laplace.var(tail_prob)


@helper
def _read_price(state: State, slot: int, ts: int, bar: int, reading: Row) -> None:
    instrument: Row = state.instruments[slot]
    schedule: Row = state.schedules[slot, PRICE]
    price: Row = state.price[slot]
    latest: Row = price.latest
    ticks, reading.run_start, is_live = price.close, latest.run_start, latest.ts >= ts
    if schedule.live and (schedule.bar_end <= ts or (schedule.bar > bar and latest.ts < ts)):
        ticks = state.paths[slot, OF_PRICE]["last"]
        reading.run_start = latest.run_start if schedule.scoring else schedule.bar_end
        is_open = ts <= instrument.closes or instrument.stays_open
        is_live = is_open and ts <= instrument.last_tick + instrument.stale_after
    is_on_holiday = not is_live and instrument.takes_bars and schedule.live  # or halted, or delisted
    faults = instrument.faults & schedule.hurt_by
    moving = WARMING if schedules.is_warming(schedule) else READY
    reading.status = (
        HALTED if is_on_holiday else STALE if not is_live else HALTED if faults & FROZEN else moving
    )
    reading.is_doubtful = faults != 0 or schedule.bar != bar
    reading.tick_size = instrument.tick_numerator / instrument.tick_denominator
    reading.price = ticks * instrument.tick_numerator / instrument.tick_denominator
    reading.last_tick, reading.vol, reading.mean = instrument.last_tick, latest.vol, latest.mean
    reading.adjusted_at, reading.offset = instrument.adjusted_at, instrument.offset
    reading.adjusts_at = instrument.adjusts_at
    reading.splits = instrument.splits or 1.0
    reading.day_closes, reading.next_opens = latest.day_closes, latest.next_opens
