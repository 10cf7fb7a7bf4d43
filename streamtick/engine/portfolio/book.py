"""One book: its P&L bar by bar, the record of its forecasts, and its signal."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import numpy as np
from msgspec.structs import replace

from streamtick.config import Config
from streamtick.config.books import for_book
from streamtick.engine import levels
from streamtick.engine.portfolio import forecast
from streamtick.engine.portfolio.alerts import BookAlerts
from streamtick.engine.portfolio.holdings import Holding, Holdings
from streamtick.engine.portfolio.market import Market
from streamtick.engine.portfolio.readings import HALTED, READY, UNPRICED, WARMING, fields_of, horizons_of
from streamtick.engine.risk.positions import rounded
from streamtick.engine.state.layout import (
    AMBER,
    CAUSE_BIT,
    CONDITION_COUNT,
    GAUGE,
    GREEN,
    NEVER,
    RED,
    Floats,
    Rows,
    assign,
)
from streamtick.signals import BookSessionTail, BookTail, Light, PortfolioSignal, PositionRisk, State
from streamtick.ticks import DAY, MINUTE, SECOND

_LIGHTS: tuple[Light, ...] = get_args(Light)
_STATES: tuple[State, ...] = ("stale", "stale", "stale", "warming", "ready")  # by an instrument's status
_HALF_HOUR = 30 * MINUTE
_MINOR = 0.01  # of the positions' own VaRs: a doubt about less than this leaves the book green


class _Test(NamedTuple):
    """A forecast over more than one bar. It is scored on the positions that it was made for."""

    due: int
    holdings: Holdings
    values: Floats


class Book:
    """Give it each bar with `settle`, then set `holdings`, and then ask for its `signal`.

    Attributes:
        holdings: What it holds now. Its P&L is of what it held at the bar's open.
    """

    def __init__(self, name: str, config: Config, market: Market, holdings: Holdings) -> None:
        self.name, self.holdings, self._at_open = name, holdings, holdings
        self._limit_level = config.var_limit_level or config.levels[0]
        self.alerts = BookAlerts(self._limit_level)
        self.seq = self.ts = 0
        self.was_live = False
        self._config, self._market, self._bar = config, market, config.schedule("price").bar
        self._names = horizons_of(config)
        self._var_limit: float | None = for_book(config.book_var_limit, name)
        self._loss_limit: float | None = for_book(config.book_loss_limit, name)
        self._tracks = forecast.new_tracks(config.levels, len(self._names))
        self._horizons, self._gauges = np.zeros(len(self._names), forecast.HORIZON), np.zeros(1, GAUGE)
        self._horizons["steps"][: len(config.steps)] = config.steps
        self._latest: tuple[Holdings, int, PortfolioSignal] | None = None
        self._tests: dict[int, _Test] = {}
        self._pnl: float | None = None
        self._gap_pnl: float | None = None
        self._day_pnl, self._day_ends, self._vol = 0.0, 0, 0.0
        self._day_began: int | None = None
        self._counted_to: int | None = None
        forecast.observe(self._gauges, math.nan, False)

    @property
    def is_live(self) -> bool:
        """Whether any instrument that it holds closed the last bar."""
        return bool((self._market.readings["status"][self.holdings.own] >= HALTED).any())

    def settle(self) -> None:
        """Take the bar that the market has just closed, and score the forecasts that it settles."""
        market, ts = self._market, self._market.ts
        self._pnl, self._gap_pnl = self._at_open.pnl(market.move, market.gap), self._at_open.pnl(market.gap)
        if self._pnl is not None or self._gap_pnl is not None:
            if ts > self._day_ends:
                hours = self._config.hours
                self._day_ends = hours.session_at(ts - 1).day_closes if hours else -(-ts // DAY) * DAY
                self._day_pnl, self._day_began = 0.0, self._counted_to or ts - self._bar
            self._counted_to = ts
        self._day_pnl += (self._pnl or 0.0) + (self._gap_pnl or 0.0)
        self._score(0, self._pnl)
        for number, test in list(self._tests.items()):
            is_timed = isinstance(self._names[number], int)
            if is_timed and self._config.bars:  # a weekend is one step, however long
                self._tests[number] = test = test._replace(due=test.due + ts - market.former_ts - self._bar)
            if is_timed and self._pnl is None:
                self._score(number, None)
            elif ts >= test.due and (is_timed or self._names[number] == "close" or self.is_live):
                self._score(number, float(np.nansum(test.holdings.values() - test.values)))
        surprise = self._pnl / self._vol if self._pnl is not None and self._vol else math.nan
        forecast.observe(self._gauges, surprise, self._bar < _HALF_HOUR and ts % _HALF_HOUR == 0)

    def open_bar(self) -> None:
        self._at_open = self.holdings

    def start_again(self) -> None:
        """After a split or a roll, the values that its tests began with no longer compare."""
        self.open_bar()
        for number in list(self._tests):
            self._score(number, None)

    def signal(self, trigger: str, ts: int) -> PortfolioSignal:
        """The next to publish. That of a bar's close is the one whose forecasts are scored."""
        self.seq, self.ts = self.seq + 1, ts
        if trigger != "bar":  # only bars warm a new tail up
            self._tracks["new_until"] += self._tracks["new_until"] >= self.seq
        self._latest = self.holdings, self._market.ts, self.assess(self.holdings, trigger)
        return self._latest[2]

    def current(self) -> PortfolioSignal:
        """Its figures now, which are usually those that it last published."""
        if self._latest and self._latest[:2] == (self.holdings, self._market.ts):
            return replace(self._latest[2], trigger="position", pnl=None, gap_pnl=None)
        return self.assess(self.holdings)

    def assess(self, holdings: Holdings, trigger: str = "position") -> PortfolioSignal:
        """Unless it is for a bar's close, this changes nothing."""
        market, is_close, values = self._market, trigger == "bar", holdings.values()
        tracks, horizons, gauges = (
            each if is_close else each.copy() for each in (self._tracks, self._horizons, self._gauges)
        )
        self._schedule(holdings, values, horizons, is_close)
        legs = holdings.legs(values)
        exposures = np.zeros(len(holdings.columns), forecast.EXPOSURE)
        exposures["size"] = holdings.net(legs)
        calibrated = self._config.calibration
        vol, numbers = forecast.forecast(
            market, holdings.columns, exposures, horizons, tracks, gauges, calibrated
        )
        self._vol = vol if is_close else self._vol
        readings = market.readings[holdings.columns]
        state, least, why = self._doubts(holdings, values, readings, exposures)
        if (is_new := tracks["new_until"] >= max(self.seq, 1)).any():
            tracks = tracks.copy()
            tracks["light"][is_new] = np.maximum(tracks["light"][is_new], AMBER)
            tracks["why"][is_new] |= CAUSE_BIT["new_tail"]
        tails = self._tails(tracks, horizons, numbers, least)
        causes = int(np.bitwise_or.reduce(tracks["why"], axis=None))
        why += [cause for cause, bit in CAUSE_BIT.items() if causes & bit] if causes else []
        known = np.nan_to_num(values)
        return PortfolioSignal(
            symbol=self.name,
            ts=self.ts,
            seq=self.seq,
            state=state,
            light=_LIGHTS[max(least, tracks["light"].max())],
            why=tuple(why),
            bar_s=self._bar / SECOND,
            trigger=trigger,
            currency=holdings.currency,
            value=rounded(known.sum()),
            gross_value=rounded(np.abs(known).sum()),
            pnl=rounded(self._pnl) if is_close and self._pnl is not None else None,
            gap_pnl=rounded(self._gap_pnl) if is_close and self._gap_pnl is not None else None,
            day_pnl=rounded(self._day_pnl),
            vol=float(vol),
            tails=tuple(tail for tail in tails if type(tail) is BookTail),
            session_tails=tuple(tail for tail in tails if isinstance(tail, BookSessionTail)),
            positions=self._positions(holdings, values, legs, exposures),
            var_limit=self._var_limit,
            loss_limit=self._loss_limit,
            var_limit_level=None if self._var_limit is None else self._limit_level,
            day_pnl_since=self._day_began,
        )

    def export(self) -> dict[str, Any]:
        def plain(holdings: Holdings) -> Any:
            return [{symbol: list(each) for symbol, each in holdings.held.items()}, holdings.currency]

        return {
            "progress": [self.seq, self.ts, self.was_live, self._day_pnl, self._day_ends, self._vol],
            "day": [self._day_began, self._counted_to],
            "at_open": plain(self._at_open),
            "tests": [
                [number, due, plain(held), values] for number, (due, held, values) in self._tests.items()
            ],
            "tracks": fields_of(self._tracks),
            "units": self._horizons["tested_unit"].copy(),
            "gauges": fields_of(self._gauges),
            "alerts": self.alerts.export(),
        }

    def restore(
        self,
        saved: dict[str, Any],
        horizons: list[int],
        holdings_of: Callable[[dict[str, Holding], str | None], Holdings],
    ) -> None:
        """`horizons` has the saved place of each of ours, or -1. A tail that was not saved starts afresh."""

        def rebuilt(plain: Any) -> Holdings:
            return holdings_of({symbol: Holding(*each) for symbol, each in plain[0].items()}, plain[1])

        self.seq, self.ts, self.was_live, self._day_pnl, self._day_ends, self._vol = saved["progress"]
        self._day_began, self._counted_to = saved.get("day", (None, None))
        self._at_open = rebuilt(saved["at_open"])
        for number, due, held, values in saved["tests"]:
            if number in horizons:
                self._tests[horizons.index(number)] = _Test(due, rebuilt(held), values)
        tracks = np.zeros(saved["tracks"]["level"].shape, self._tracks.dtype)
        assign(tracks, **saved["tracks"])
        self._tracks = levels.carried_over(
            tracks,
            horizons,
            self._config.levels,
            lambda some: forecast.new_tracks(some, len(horizons)),
            [levels.warm_by(self.seq, self._config, "price", each) for each in self._names],
        )
        for number, then in enumerate(horizons):
            self._horizons["tested_unit"][number] = saved["units"][then] if then >= 0 else 0.0
        for name, values in saved["gauges"].items():
            self._gauges[name] = values
        self.alerts.restore(saved["alerts"])

    def _score(self, number: int, pnl: float | None) -> None:
        self._tests.pop(number, None)
        if pnl is None or not self._horizons["tested_unit"][number]:
            self._tracks["testing"][number] = False
        else:
            scratch = np.empty(CONDITION_COUNT)
            forecast.score(self._tracks, self._horizons, number, -pnl, self._config.calibration, scratch)

    def _schedule(self, holdings: Holdings, values: Floats, horizons: Rows, is_close: bool) -> None:
        """Choose the forecasts to score: those that do not overlap, and one a day to the close or open."""
        ts, horizons["is_tested"][0] = self._market.ts, is_close
        for number, name in enumerate(self._names[1:], 1):
            if isinstance(name, int):
                due, is_tested = ts + name * self._bar, number not in self._tests
            else:
                closes, opens = self._session(holdings)
                due = closes if name == "close" else opens + self._bar
                horizons["steps"][number] = max((closes - ts) // self._bar, 0) + (name == "open")
                is_tested = ts <= closes if name == "open" else ts < closes and number not in self._tests
            horizons["is_tested"][number] = is_close and is_tested
            if is_close and is_tested:
                self._tests[number] = _Test(due, holdings, values)

    def _session(self, holdings: Holdings) -> tuple[int, int]:
        """The last close today of the instruments that are trading, and the open after it."""
        readings = self._market.readings[holdings.own]
        readings = readings[(readings["status"] >= HALTED) & (readings["day_closes"] < NEVER)]
        if not len(readings):
            return self._market.ts - self._bar, self._market.ts
        last = readings[np.argmax(readings["day_closes"])]
        return int(last["day_closes"]), int(last["next_opens"])

    def _doubts(
        self, holdings: Holdings, values: Floats, readings: Rows, exposures: Rows
    ) -> tuple[State, int, list[str]]:
        """The book's state, the best light that it may show, and why."""
        status, is_late = readings["status"], self._market.is_late[holdings.columns]
        is_known, is_doubtful = np.isfinite(values).all(), is_late | (readings["is_doubtful"] > 0)
        is_uneven = self._bar >= DAY and self._market.are_uneven(holdings.columns)
        if (
            is_known
            and not is_uneven
            and ((status == READY) & (exposures["trust"] == 1) & ~is_doubtful).all()
        ):
            return "ready", GREEN, []
        risks = np.abs(exposures["size"]) * readings["vol"]
        moving, is_priced = status >= WARMING, np.isfinite(holdings.prices())
        found = {
            "warming": (status == WARMING).any(),
            "unpriced": not is_priced.all(),
            "no_rate": np.isnan(values[is_priced]).any(),
            "position_stale": ((status != UNPRICED) & ~moving).any(),
            "position_late": (is_late & moving).any(),
            "position_doubtful": risks[moving & (readings["is_doubtful"] > 0)].sum()
            > _MINOR * risks[moving].sum(),
            "mixed_calendars": is_uneven,
            "short_history": ((status == READY) & (exposures["trust"] < 1)).any(),
        }
        why = [cause for cause, holds in found.items() if holds]
        own = self._market.readings["status"][holdings.own]
        state: State = "stale" if (own < HALTED).all() else "warming" if found["warming"] else "ready"
        is_only_warming = set(why) <= {"warming"}
        return state, RED if not is_known else GREEN if is_only_warming else AMBER, why

    def _tails(self, tracks: Rows, horizons: Rows, numbers: Floats, least: int) -> list[BookTail]:
        records = tracks[["level", "breaches", "expected", "light"]].tolist()
        found = []
        for name, steps, track, figures in zip(
            self._names, horizons["steps"].tolist(), records, numbers.tolist(), strict=True
        ):
            for (level, breaches, expected, light), (var, es, breach_prob) in zip(
                track, figures, strict=True
            ):
                fields: Any = (
                    steps,
                    level,
                    "long",
                    var,
                    es,
                    breach_prob,
                    breaches,
                    expected,
                    _LIGHTS[max(light, least)],
                )
                found.append(BookTail(*fields) if isinstance(name, int) else BookSessionTail(*fields, name))  # type: ignore[call-arg]
        return found

    def _positions(
        self, holdings: Holdings, values: Floats, legs: Floats, exposures: Rows
    ) -> tuple[PositionRisk, ...]:
        readings, own = self._market.readings, legs[: len(values)]
        standalone = np.abs(own) * readings["var"][holdings.own, (own < 0).view(np.int8)]
        amounts = np.array(
            [values, *(holdings.by_position(legs, exposures[name]) for name in ("var", "es")), standalone]
        )
        value, *risks = amounts.tolist()
        for index in np.flatnonzero(np.isnan(values)).tolist():
            for column in (value, *risks):
                column[index] = None
        states = map(_STATES.__getitem__, readings["status"][holdings.own].tolist())
        return tuple(map(PositionRisk, holdings.symbols, holdings.sizes, value, states, *risks))
