"""Allocate the kernel's arrays, and set up a slot in them for each instrument."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamtick.config import Config, nanoseconds
from streamtick.config.saved_fits import filter_of
from streamtick.engine.filters.base import Fields, FilterState
from streamtick.engine.filters.loaded import FILTER_CODE, PER_INSTRUMENT, SIGNAL, Arrays
from streamtick.engine.risk.positions import rounded
from streamtick.engine.state import layout
from streamtick.engine.state.layout import MID, NEVER, NO_BOUND, NOT_BEGUN, NOW, Row, Rows, State, assign
from streamtick.errors import InputError
from streamtick.market.spelling import is_spelling_of, plain
from streamtick.models.estimation.saving import model_from
from streamtick.ticks import check_symbol

log = logging.getLogger(__name__)

_SIGNALS_PER_FLUSH = 1024  # few enough to leave the instruments in the cache
_CACHE_LINE = 64
_SOURCES = {"auto": layout.MIDS_UNTIL_TRADE, "trade": layout.TRADES, "mid": layout.MIDS}


class _Needs:
    """What the filters need under one instrument's settings, worked out once."""

    def __init__(self, config: Config) -> None:
        self.capacities = {
            name: code.capacity(config, name) if config.is_on(name) else 0
            for name, code in FILTER_CODE.items()
        }
        self.calibrators = {name: code.calibrators(config) for name, code in FILTER_CODE.items()}
        self.schedules = {name: config.schedule(name) for name in FILTER_CODE}
        self.saved_fits: dict[str, tuple[Fields, float | None]] = {}
        for fit in config.params:
            code = FILTER_CODE[filter_of(fit)]
            try:
                fields = code.from_model(model_from(fit["model"], fit["arguments"]), config)
            except (TypeError, ValueError) as error:
                raise InputError(f"the engine cannot start from this {fit['model']}: {error}") from None
            tick_size = (
                fit["sampling"]["tick_size"] if "sampling" in fit and code.in_ticks is not None else None
            )
            self.saved_fits[filter_of(fit)] = fields, tick_size


class Memory:
    """The state of all instruments. Its arrays are replaced when they grow, so keep no view of them.

    A row is as wide as any symbol's settings need, and an instrument uses the start of each part of it.
    """

    def __init__(self, config: Config) -> None:
        self.slots: dict[str, int] = {}
        self.symbols: list[str] = []
        self.configs: list[Config] = []
        self.config, self._most_slots = config, 0
        self._named = {plain(symbol): symbol for symbol in config.symbols}
        variants = config.variants()
        self._variants = dict(zip(("", *config.symbols), variants, strict=True))
        self._needs = {id(each): _Needs(each) for each in variants}
        self._blank: list[tuple[str, int, NDArray[np.uint8]]] = []  # a new instrument, to copy
        needs = self._needs.values()
        self._rings = _end_to_end({name: max(n.capacities[name] for n in needs) for name in FILTER_CODE})
        self._tracks = _end_to_end(
            {name: max(len(n.calibrators[name]) for n in needs) for name in FILTER_CODE}
        )
        cells, tracks = (max(part.stop for part in parts.values()) for parts in (self._rings, self._tracks))
        levels = max(len(each.levels) for each in variants)
        arrays: dict[str, NDArray[Any]] = {
            "instruments": np.zeros(0, layout.INSTRUMENT),
            "schedules": np.zeros((0, layout.FILTER_COUNT), layout.SCHEDULE),
            "paths": np.zeros((0, 2), layout.PATH),
            "calibrators": np.zeros((0, 2, tracks, levels), layout.CALIBRATOR),
            "gauges": np.zeros((0, 2, MID + 1), layout.GAUGE),
            "alerts": np.zeros((0, layout.REASON_COUNT), layout.ALERT_STATE),
            "windows": np.zeros((0, cells), np.int32),
            "recent": np.zeros((0, 2, layout.RECENT_PRICES)),
            "control": np.zeros(1, layout.CONTROL),
            "signals": np.zeros(_SIGNALS_PER_FLUSH, SIGNAL),
            "tails": np.zeros(_SIGNALS_PER_FLUSH * tracks * levels // 2, layout.TAIL),
            "pmfs": np.zeros(16 * layout.MOST_CELLS),
            "scratch": np.zeros((3, layout.MOST_CELLS)),
        }
        for name, code in FILTER_CODE.items():
            arrays[name] = np.zeros(0, code.record)
            for key, (dtype, shape) in code.arrays.items():
                arrays[f"{name}_{key}"] = np.zeros((0, *np.max(list(map(shape, variants)), axis=0)), dtype)
        self.state: State = Arrays(**arrays)
        self.control: Row = arrays["control"][0]
        self.control["tail_margin"] = tracks * levels

    def slot_of(self, symbol: str) -> int:
        """The symbol's slot, which is made on first sight."""
        slot = self.slots.get(symbol)
        return self._add(symbol) if slot is None else slot

    def reserve(self, symbols: Sequence[str]) -> None:
        """Make room for all that are new at once, which saves copying the others as they come."""
        wanted = len(self.symbols) + sum(symbol not in self.slots for symbol in symbols)
        if wanted > len(self.state.instruments):
            self._resize(max(wanted, 2 * len(self.symbols)))

    def remove(self, slot: int) -> None:
        """Give its slot to the last instrument. Once half have gone, the arrays shrink."""
        last = len(self.symbols) - 1
        self.slots[self.symbols[last]] = slot
        del self.slots[self.symbols[slot]]
        self.symbols[slot], self.configs[slot] = self.symbols[last], self.configs[last]
        del self.symbols[last], self.configs[last]
        for name in PER_INSTRUMENT:
            rows = getattr(self.state, name)
            rows[slot] = rows[last]
            rows[last] = np.zeros_like(rows[last])
        self.control["slot_count"] = last
        if 2 * last <= self._most_slots:
            self._resize(last)

    def instrument(self, slot: int) -> Row:
        return self.state.instruments[slot]

    def filter(self, slot: int, name: str) -> FilterState:
        return FilterState(self.state, slot, name, self.configs[slot])

    def tick_size(self, slot: int) -> float | None:
        instrument = self.instrument(slot)
        if instrument["awaits_tick_size"]:
            return None
        return float(instrument["tick_numerator"] / instrument["tick_denominator"])

    def configure(self, slot: int) -> None:
        """Set all that follows from an instrument's settings, and from the order of the filters."""
        config, tick_size = self._with_position(slot), self.tick_size(slot)
        assign(
            self.instrument(slot),
            on_tick_clock=config.clock == "tick",
            takes_bars=config.bars,
            may_switch=config.price == "auto",
            max_late=nanoseconds(config.max_late),
            stale_after=nanoseconds(config.stale_after),
            level_count=len(config.levels),
            calibrated=config.calibration,
            alerts_per_ns=config.alerts_per_day / config.day,
        )
        if tick_size is None:
            return
        needs = self._needs_of(slot)
        for name, code in FILTER_CODE.items():
            own = self.filter(slot, name)
            assign(
                own.schedule,
                bar=0 if name == "price" and config.clock == "tick" else needs.schedules[name].bar,
                window=needs.schedules[name].window,
                offset=self._rings[name].start,
                capacity=needs.capacities[name],
                starts_on=code.starts_on if needs.capacities[name] else 0,
                hurt_by=code.hurt_by,
                track=self._tracks[name].start,
                track_count=len(needs.calibrators[name]),
            )
            code.configure(own, tick_size)

    def set_session(self, slot: int, ts: int) -> None:
        """Give an instrument the span of its trading hours that holds `ts`, or else the next."""
        if hours := self.configs[slot].hours:
            assign(self.instrument(slot), **hours.session_at(ts)._asdict())

    def set_tick_size(self, slot: int, tick_size: float) -> None:
        numerator, denominator = map(float, Fraction(repr(float(tick_size))).as_integer_ratio())
        assign(
            self.instrument(slot),
            tick_numerator=numerator,
            tick_denominator=denominator,
            ticks_per_unit=denominator / numerator,
            awaits_tick_size=False,
            next_event=0,
        )
        self.configure(slot)

    def begin(self, slot: int, tick_size: float) -> None:
        """Give an instrument its first tick size, and its filters their priors."""
        self.set_tick_size(slot, tick_size)
        assign(self.instrument(slot), most_changes=NO_BOUND, most_spread=NO_BOUND)
        assign(self.state.paths[slot], floor=-NO_BOUND, ceiling=NO_BOUND)
        for name in FILTER_CODE:
            self._begin(self.filter(slot, name), tick_size)

    def columns(self, state: State | None = None) -> dict[str, NDArray[Any]]:
        """A view of each field of every instrument, under a name that no other filter or alert affects."""

        def split(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
            if array.dtype.names is None:
                yield name, array
            for field in array.dtype.names or ():
                yield from split(f"{name}.{field}", array[field])

        return dict(each for name, view in self._parts(state or self.state) for each in split(name, view))

    def _needs_of(self, slot: int) -> _Needs:
        return self._needs[id(self._variants.get(self.symbols[slot], self.config))]

    def _with_position(self, slot: int) -> Config:
        """Its settings, with the multiplier that a message stated and the position in today's shares."""
        symbol, instrument = self.symbols[slot], self.instrument(slot)
        config = self._variants.get(symbol, self.config)
        if instrument["position_as_set"] != (config.position or 0.0):  # it is in today's shares already
            assign(instrument, position_as_set=config.position or 0.0, position_splits=0.0)
        splits, stated = float(instrument["position_splits"]), float(instrument["multiplier"])
        if config.position and (splits or stated):
            multiplier = self.config.symbols.get(symbol, {}).get("multiplier") or stated or config.multiplier
            size = rounded(config.position * (splits or 1.0))
            config = replace(config, position=size, multiplier=multiplier, symbols={}, positions=())
        self.configs[slot] = config
        return config

    def _begin(self, own: FilterState, tick_size: float) -> None:
        config, code, needs = own.config, FILTER_CODE[own.name], self._needs_of(own.slot)
        _, _, first_fit, refit_every = needs.schedules[own.name]
        assign(own.schedule, bar_end=NEVER, swap_at=NEVER, first_fit=first_fit, awaits_first_fit=config.refit)
        tracks: Rows = needs.calibrators[own.name]
        self.state.calibrators[own.slot, NOW, self._tracks[own.name]][: len(tracks), : len(config.levels)] = (
            tracks
        )
        code.begin(own)
        if own.name in needs.saved_fits:
            fields, fitted = needs.saved_fits[own.name]
            if math.isclose(fitted or tick_size, tick_size):
                # It is ready at once, and is not refitted on a sample shorter than the usual interval.
                code.adopt(own, fields, 0)
                assign(own.schedule, from_saved_fit=True, first_fit=0, awaits_first_fit=False)
                first_fit = max(first_fit, refit_every)
            else:
                what = "%s: its tick size is %g, so it warms up without the %s fit, which is in ticks of %g"
                log.warning(what, self.symbols[own.slot], tick_size, own.name, fitted)
        own.schedule["next_fit"] = first_fit if config.refit else NEVER

    def _parts(self, state: State) -> Iterator[tuple[str, NDArray[Any]]]:
        yield from {"instrument": state.instruments, "paths": state.paths, "recent": state.recent}.items()
        yield "mid.gauge", state.gauges[:, :, MID]
        for reason, index in layout.ALERT_INDEX.items():
            yield f"alerts.{reason}", state.alerts[:, index]
        for name in FILTER_CODE:
            yield from ((f"{name}.{key}", view) for key, view in self._parts_of(state, name).items())

    def _parts_of(self, state: State, name: str) -> dict[str, NDArray[Any]]:
        index = layout.FILTER_INDEX[name]
        return {
            "state": getattr(state, name),
            "schedule": state.schedules[:, index],
            "window": state.windows[:, self._rings[name]],
            "gauge": state.gauges[:, :, index],
            "calibrators": state.calibrators[:, :, self._tracks[name]],
            **{key: getattr(state, f"{name}_{key}") for key in FILTER_CODE[name].arrays},
        }

    def _add(self, symbol: str) -> int:
        check_symbol(symbol)
        config, slot = self._variants.get(symbol, self.config), len(self.symbols)
        named = self._named and symbol not in self.config.symbols and self._named.get(plain(symbol))
        if named and is_spelling_of(named, symbol):
            log.warning("%s does not get the settings of %s: a name must match exactly", symbol, named)
        self.reserve([symbol])
        self.slots[symbol] = slot
        self.symbols.append(symbol)
        self.configs.append(config)
        self.control["slot_count"], self._most_slots = slot + 1, max(slot + 1, self._most_slots)
        is_usual = config is self.config and not config.params  # a saved fit may warn about each symbol
        if is_usual and self._blank:
            for name, start, values in self._blank:
                _bytes_of(getattr(self.state, name), slot)[start : start + len(values)] = values
        else:
            self._set_up(slot, config)
            if is_usual:
                self._blank = list(self._bytes_in_use(slot))
        return slot

    def _bytes_in_use(self, slot: int) -> Iterator[tuple[str, int, NDArray[np.uint8]]]:
        for name in PER_INSTRUMENT:
            row = _bytes_of(getattr(self.state, name), slot)
            if len(used := np.flatnonzero(row)):
                yield name, used[0], row[used[0] : used[-1] + 1].copy()

    def _set_up(self, slot: int, config: Config) -> None:
        self.state.recent[slot] = np.nan
        closes = 0 if config.hours else NEVER
        assign(
            self.instrument(slot),
            now=NOT_BEGUN,
            awaits_tick_size=True,
            source=_SOURCES[config.price],
            closes=closes,
            day_closes=closes,
            next_opens=closes,
            event_ts=NEVER,
            events_until=0,  # so that its first tick fills them
        )
        if config.tick_size is None:
            self.configure(slot)
        else:
            self.begin(slot, config.tick_size)

    def _resize(self, rows: int) -> None:
        used = len(self.symbols)
        olds = [getattr(self.state, name) for name in PER_INSTRUMENT]
        # Rows beyond those in use are never touched, so they take address space but no memory.
        resized = dict(zip(PER_INSTRUMENT, _in_one_block(olds, max(rows, 4)), strict=True))
        for old, new in zip(olds, resized.values(), strict=True):
            new[:used] = old[:used]
        self.state, self._most_slots = self.state._replace(**resized), used


def _in_one_block(likes: Sequence[NDArray[Any]], rows: int) -> Iterator[NDArray[Any]]:
    """Zeros, each from the start of a cache line. numpy asks for huge pages only for a large block."""
    sizes = [
        -(-rows * each.itemsize * math.prod(each.shape[1:]) // _CACHE_LINE) * _CACHE_LINE for each in likes
    ]
    block = np.zeros(sum(sizes) + _CACHE_LINE, np.uint8)
    start = -block.ctypes.data % _CACHE_LINE
    for like, size in zip(likes, sizes, strict=True):
        yield np.ndarray((rows, *like.shape[1:]), like.dtype, block.data, start)
        start += size


def _bytes_of(array: NDArray[Any], slot: int) -> NDArray[np.uint8]:
    return array[slot : slot + 1].reshape(-1).view(np.uint8)


def _end_to_end(lengths: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(lengths.values())).tolist()
    return {name: slice(end - length, end) for (name, length), end in zip(lengths.items(), ends, strict=True)}
