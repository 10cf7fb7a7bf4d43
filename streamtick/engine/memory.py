"""Allocate and set up the kernel's state, one slot per instrument."""

from __future__ import annotations

import logging
import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamtick.config import Config, nanoseconds
from streamtick.engine import positions, priors
from streamtick.engine.kernel import layout
from streamtick.engine.kernel.alerts import NO_FENCE
from streamtick.engine.kernel.layout import ACTIVITY, EXTREME, NEVER, NOT_BEGUN, NOW, PRICE, Row, State
from streamtick.engine.presets import fitted_tick_sizes, preset_fields
from streamtick.market.spelling import is_spelling_of, plain
from streamtick.models.log_laplace.kernels import GAUSSIAN
from streamtick.models.log_laplace.prior import LAGS
from streamtick.registry import FILTERS, PRICE_MODELS
from streamtick.ticks import SECOND, check_symbol

log = logging.getLogger(__name__)

_DAY = 86_400 * SECOND
_SIGNALS_PER_FLUSH = 1024  # few enough to leave the instruments in the cache
_MOST_BARS_IN_A_PROFILE = 86_400
_BARS_A_FIT_IS_WORTH = 10
_SOURCES = {"auto": layout.MIDS_UNTIL_TRADE, "trade": layout.TRADES, "mid": layout.MIDS}
_SIDES = {"long": layout.LONG, "short": layout.SHORT, None: layout.UPPER}


class Memory:
    """The state of all instruments. Its arrays are replaced when they grow, so keep no view of them."""

    def __init__(self, config: Config) -> None:
        self.slots: dict[str, int] = {}
        self.symbols: list[str] = []
        self.configs: list[Config] = []
        self.config = config
        self._named = {plain(symbol): symbol for symbol in config.symbols}
        self._priors: dict[int, tuple[layout.Rows, ...]] = {}
        variants = config.variants()
        for each in variants:
            preset_fields(each)  # so that one that cannot be used is refused now
        levels = max(len(each.levels) for each in variants)
        lags = max(each.activity_lags for each in variants)
        tracks = max(map(priors.track_count, variants))
        forecasters = max(len(priors.forecaster_steps(each)) for each in variants)
        most_tails = tracks * levels
        self.state = State(
            instruments=np.zeros(0, layout.INSTRUMENT),
            lanes=np.zeros((0, len(FILTERS)), layout.LANE),
            prices=np.zeros(0, layout.PRICE_FILTER),
            activities=np.zeros(0, layout.ACTIVITY_FILTER),
            spreads=np.zeros(0, layout.SPREAD_FILTER),
            extremes=np.zeros(0, layout.EXTREME_FILTER),
            paths=np.zeros((0, 2), layout.PATH),
            histories=np.zeros((0, 2, 2), layout.HISTORY),
            forecasters=np.zeros((0, 2, forecasters), layout.FORECASTER),
            calibrators=np.zeros((0, 2, tracks, levels), layout.CALIBRATOR),
            gauges=np.zeros((0, 2, len(priors.gauges())), layout.GAUGE),
            alerts=np.zeros((0, layout.REASON_COUNT), layout.ALERT_STATE),
            windows=np.zeros((0, max(_rings(each)[1] for each in variants)), np.int32),
            psi=np.zeros((0, lags)),
            history=np.zeros((0, lags)),
            profiles=np.zeros((0, max(map(_period, variants)))),
            recent=np.zeros((0, 2, layout.RECENT_PRICES)),
            control=np.zeros(1, layout.CONTROL),
            signals=np.zeros(_SIGNALS_PER_FLUSH, layout.SIGNAL),
            tails=np.zeros(_SIGNALS_PER_FLUSH * most_tails // 2, layout.TAIL),
            pmfs=np.zeros(16 * layout.MOST_CELLS),
            room=np.zeros((3, layout.MOST_CELLS)),
        )
        self.control: Row = self.state.control[0]
        self.control["tail_margin"] = most_tails

    def slot_of(self, symbol: str) -> int:
        """The symbol's slot, which is made on first sight."""
        slot = self.slots.get(symbol)
        return self._add(symbol) if slot is None else slot

    def instrument(self, slot: int) -> Row:
        return self.state.instruments[slot]

    def lane(self, slot: int, which: int) -> Row:
        return self.state.lanes[slot, which]

    def filter(self, slot: int, which: int) -> Row:
        state = self.state
        return (state.prices, state.activities, state.spreads, state.extremes)[which][slot]

    def tick_size(self, slot: int) -> float | None:
        instrument = self.instrument(slot)
        return (
            float(instrument["tick_numerator"] / instrument["tick_denominator"])
            if not instrument["holding"]
            else None
        )

    def window(self, slot: int, which: int, ring: int = 0) -> NDArray[np.int32]:
        """A copy of a filter's window, oldest first. The activity's second ring has its bars of the day."""
        lane = self.lane(slot, which)
        count, capacity = int(lane["count"]), int(lane["capacity"])
        if not capacity:  # the filter is off, or the tick size is not known yet
            return np.empty(0, np.int32)
        length, start = min(count, int(lane["window"])), lane["offset"] + ring * capacity
        values, first = self.state.windows[slot, start : start + capacity], (count - length) % capacity
        return np.concatenate([values[first : first + length], values[: max(first + length - capacity, 0)]])

    def warm_afresh(self, slot: int, tick_size: float, *, inferred: bool) -> None:
        """Set the tick size, and forget all that was measured in ticks. Times, counts and ``seq`` go on."""
        config, state = self.configs[slot], self.state
        is_first = bool(self.instrument(slot)["holding"])
        numerator, denominator = map(float, Fraction(repr(float(tick_size))).as_integer_ratio())
        assign(
            self.instrument(slot),
            tick_numerator=numerator,
            tick_denominator=denominator,
            ticks_per_unit=denominator / numerator,
            inferred=inferred,
            holding=False,
            doubt=0,
            next_event=0,
            most_changes=NO_FENCE,
            most_spread=NO_FENCE,
            var_limit=positions.var_limit_in_ticks(config, tick_size),
        )
        for which, (offset, capacity) in enumerate(_rings(config)[0]):
            schedule, seq = config.schedule(list(FILTERS)[which]), self.lane(slot, which)["seq"]
            state.lanes[slot, which] = 0
            assign(
                self.lane(slot, which),
                bar=0 if which == PRICE and config.clock == "tick" else schedule.bar,
                bar_end=NEVER,
                seq=seq,
                offset=offset,
                capacity=capacity,
                window=schedule.window,
                first_fit=schedule.first_fit,
                awaits_first_fit=config.refit,
                next_fit=schedule.first_fit if config.refit else NEVER,
                swap_at=NEVER,
            )
        state.prices[slot] = 0
        state.prices[slot]["family"] = list(PRICE_MODELS).index(config.family)
        assign(state.extremes[slot], lags=LAGS, shape=GAUSSIAN)
        assign(state.activities[slot], lags=config.activity_lags, period=_period(config))
        state.profiles[slot] = 1.0
        assign(state.paths[slot], floor=-NO_FENCE, ceiling=NO_FENCE)
        state.histories[slot] = 0
        if id(config) not in self._priors:  # most instruments share one, and `configs` keeps it alive
            self._priors[id(config)] = priors.gauges(), priors.forecasters(config), priors.calibrators(config)
        state.gauges[slot, NOW], forecasters, calibrators = self._priors[id(config)]
        state.forecasters[slot, NOW, : len(forecasters)] = forecasters
        state.calibrators[slot, NOW, : len(calibrators), : len(config.levels)] = calibrators
        if is_first:  # a saved fit is in ticks, so it means nothing on another grid
            self._apply_presets(slot, tick_size)

    def _apply_presets(self, slot: int, tick_size: float) -> None:
        """Such a filter is ready at once, and is not refitted on a sample shorter than the usual interval."""
        config = self.configs[slot]
        for which, fields in preset_fields(config).items():
            fitted = fitted_tick_sizes(config).get(which, tick_size)
            if not math.isclose(fitted, tick_size):
                what = "%s: its tick size is %g, so it warms up without the %s fit, which is in ticks of %g"
                log.warning(what, self.symbols[slot], tick_size, list(FILTERS)[which], fitted)
                continue
            assign(self.filter(slot, which), **fields)
            _, _, first_fit, refit_every = config.schedule(list(FILTERS)[which])
            next_fit = max(first_fit, refit_every) if config.refit else NEVER
            assign(
                self.lane(slot, which), preset=True, first_fit=0, awaits_first_fit=False, next_fit=next_fit
            )
            if which == PRICE:
                self.state.histories[slot]["trust"] = _BARS_A_FIT_IS_WORTH

    def _add(self, symbol: str) -> int:
        check_symbol(symbol)
        config, slot = self.config.for_symbol(symbol), len(self.symbols)
        named = self._named and symbol not in self.config.symbols and self._named.get(plain(symbol))
        if named and is_spelling_of(named, symbol):
            log.warning("%s does not get the settings of %s: a name must match exactly", symbol, named)
        if slot == len(self.state.instruments):
            self._grow()
        self.slots[symbol] = slot
        self.symbols.append(symbol)
        self.configs.append(config)
        self.control["slot_count"] = slot + 1
        self.state.recent[slot] = np.nan
        assign(
            self.instrument(slot),
            now=NOT_BEGUN,
            holding=True,
            source=_SOURCES[config.price],
            on_tick_clock=config.clock == "tick",
            max_late=nanoseconds(config.max_late),
            stale_after=nanoseconds(config.stale_after),
            closes=NEVER if config.session is None else 0,
            level_count=len(config.levels),
            forecaster_count=len(priors.forecaster_steps(config)),
            has_extremes=config.extremes,
            calibrated=config.calibration,
            sharp=priors.is_sharp(config),
            limited_side=_SIDES[positions.side_of(config)],
            alerts_per_ns=config.alerts_per_day / config.day,
        )
        if config.tick_size is not None:
            self.warm_afresh(slot, config.tick_size, inferred=False)
        return slot

    def _grow(self) -> None:
        grown = {}
        for name in layout.PER_INSTRUMENT:
            old = getattr(self.state, name)
            # Rows beyond those in use are never touched, so they take address space but no memory.
            grown[name] = np.zeros((max(4 * len(old), 4), *old.shape[1:]), old.dtype)
            grown[name][: len(old)] = old
        self.state = self.state._replace(**grown)


def assign(row: Row, **fields: Any) -> None:
    for name, value in fields.items():
        row[name] = value


def _rings(config: Config) -> tuple[list[tuple[int, int]], int]:
    """The offset and capacity of each filter's ring, and their length in all."""
    rings, offset = [], 0
    for which, name in enumerate(FILTERS):
        bar, window, _, _ = config.schedule(name)
        needed = max(window, config.activity_lags) if which == ACTIVITY else window
        capacity = needed + nanoseconds(config.stale_after) // bar + 2
        capacity = capacity if which != EXTREME or config.extremes else 0
        rings.append((offset, capacity))
        offset += 2 * capacity if which == ACTIVITY else capacity
    return rings, offset


def _period(config: Config) -> int:
    bars, remainder = divmod(_DAY, config.schedule("activity").bar)
    return bars if config.activity_seasonal and not remainder and bars <= _MOST_BARS_IN_A_PROFILE else 1
