"""This module turns a venue's events into tick messages: each tick once, on the venue's clock.

Nothing here reads a clock. The caller says when each frame arrived, in nanoseconds on any steady clock.
"""

import logging
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from streamtick.market.grid import GRID_TOLERANCE
from streamtick.tally import Tally
from streamtick.ticks import SECOND, Clock, Gap, Instrument, Quote, TickMessage, Trade
from streamtick_feeds.clock import VenueClock
from streamtick_feeds.events import Event, Heartbeat, LatestTrade, Print, ReplayAhead, TickSize, Top
from streamtick_feeds.repeats import QuoteHistory, TradeHistory

log = logging.getLogger(__name__)

MARK_LAG = SECOND
"""How far clock marks stay behind the venue's time."""

_MAX_LATE = 2 * SECOND  # the engine's default
_OLD = 5 * SECOND
_FAR_AHEAD = 60 * SECOND


@dataclass
class _Market:
    trades: TradeHistory = field(default_factory=TradeHistory)
    quotes: QuoteHistory = field(default_factory=QuoteHistory)
    tick_size: float | None = None
    declared: float | None = None
    latest: int = 0
    """The latest time sent for it, which is where the engine's clock for it stands."""
    # The rest is true of the present connection.
    ticking: bool = False
    traded: bool = False
    quoted: bool = False
    replay_ahead: bool = False


class _Arrival(NamedTuple):
    tick: Print | Top
    at: int
    maybe_old: bool


class Tape:
    """Give it events with `add`, and collect the messages with `take`.

    A tick that needs the venue's clock, to get a time or to be judged old, is held while that clock is
    unsure, and so is everything after it. The next trustworthy time releases them, or else `settle` does.

    Args:
        venue: What goes before the colon in the symbols sent.
        symbols: Those subscribed to. By default, whichever appear.
        recorded: The frames are from a file, so every trade keeps its own time however late it is.

    Attributes:
        lost: Trades that the ids show to be missing, not counting those during a disconnection.
        delayed: Ticks that came so late that they were given a later time.
        far_ahead: Lone times so far ahead that the stream's time was used instead.
        off_grid: Set when a price contradicts its tick size.
    """

    def __init__(self, venue: str, symbols: Collection[str] = (), *, recorded: bool = False) -> None:
        self.clock = VenueClock()
        self.clock_unsure = True
        self.off_grid = False
        self.ticks = 0
        self.lost = Tally(log, f"{venue}: trades lost while connected")
        self.delayed = Tally(log, f"{venue}: ticks came late and were given the time already reached")
        self.far_ahead = Tally(log, f"{venue}: times far ahead of the stream, and not believed")
        self.tallies = self.lost, self.delayed, self.far_ahead
        self._was_far_ahead = False
        self._prefix = f"{venue}:"
        self._recorded = recorded
        self._wanted = frozenset(symbols)
        self._markets: dict[str, _Market] = defaultdict(_Market)
        self._held: list[_Arrival] = []
        self._messages: list[TickMessage] = []

    def take(self) -> list[TickMessage]:
        messages, self._messages = self._messages, []
        return messages

    def add(self, event: Event, at: int) -> None:
        if isinstance(event, Print | Top | Heartbeat) and event.ts and self._is_far_ahead(event.ts, at):
            event = replace(event, ts=self.clock.at(at))
        match event:
            case Print():
                self._add_trade(event, at)
            case Top():
                self._add_quote(event, at)
            case Heartbeat(int(ts)):
                self._observe(ts, at)
            case ReplayAhead(symbol):
                self._markets[symbol].replay_ahead = True
            case LatestTrade(symbol, trade_id) if self._markets[symbol].traded:
                self._count_missing(symbol, self._markets[symbol].trades.announce(trade_id))
            case TickSize(symbol, tick_size) if self._wants(symbol):
                self._markets[symbol].tick_size = tick_size
                if self._wanted:  # otherwise most of a venue's symbols will never tick
                    self._declare(symbol)

    def settle(self, offset_guess: int | None) -> None:
        """Stop waiting for a trustworthy time. The guess is used only if the venue has given none at all."""
        for tick, at, _ in self._held:
            # A time that may be old is still a lower bound, and a clock that is behind makes nothing late.
            if tick.ts and (not self.clock.known or tick.ts > self.clock.at(at)):
                self.clock.observe(tick.ts, at)
        if self._held and not self.clock.known and offset_guess is not None:
            self.clock.observe(self._held[0].at + offset_guess, self._held[0].at)
        self._release()

    def mark(self, heard_at: int) -> None:
        """Tell the engine how far time has come, given the arrival of the latest frame."""
        if self.clock_unsure:
            return
        ts = self.clock.at_slowest(heard_at) - MARK_LAG
        behind = {symbol: each for symbol, each in self._markets.items() if each.ticking and each.latest < ts}
        for market in behind.values():
            market.latest = ts
        if behind:
            self._messages.append(Clock(ts, tuple(self._prefix + symbol for symbol in behind)))

    def disconnect(self, offset_guess: int | None) -> None:
        """Send a gap for every symbol that was ticking, from the last moment known to be complete."""
        self.settle(offset_guess)
        for symbol, market in self._markets.items():
            if market.ticking:
                self._messages.append(Gap(self._prefix + symbol, market.latest))
            market.ticking = market.traded = market.quoted = market.replay_ahead = False
            market.quotes.new_connection()
        self.clock.new_connection()
        self.clock_unsure = True

    def _wants(self, symbol: str) -> bool:
        return not self._wanted or symbol in self._wanted

    def _add_trade(self, trade: Print, at: int) -> None:
        market = self._markets[trade.symbol]
        maybe_old, market.replay_ahead = market.replay_ahead, False
        if market.trades.is_repeat(trade):
            return
        if not trade.old:
            self._count_missing(trade.symbol, market.trades.add(trade))
            self._admit(_Arrival(trade, at, maybe_old))
        elif isinstance(trade.id, int):
            missing = market.trades.account_for(trade.id)
            self._count_missing(trade.symbol, 0 if market.traded else missing)
        market.traded = True

    def _add_quote(self, top: Top, at: int) -> None:
        market = self._markets[top.symbol]
        # The first quote is the book as it stands, but with the time of its last change or trade.
        maybe_old, market.quoted = not market.quoted, True
        if not market.quotes.is_repeat(top, at):
            market.quotes.add(top, at)
            self._admit(_Arrival(top, at, maybe_old))

    def _count_missing(self, symbol: str, missing: int) -> None:
        if not missing or not self._wants(symbol):
            return
        if self._markets[symbol].traded:
            self.lost.add(missing, f"{missing:,} of {symbol}")
        else:
            log.info("%s%s: missed %s trades while disconnected", self._prefix, symbol, f"{missing:,}")

    def _is_far_ahead(self, ts: int, at: int) -> bool:
        """One such time would drag later ticks and clock marks after it. A second in a row is believed."""
        lead = 0 if self.clock_unsure or self._recorded else ts - self.clock.at(at)
        self._was_far_ahead = lead > _FAR_AHEAD and not self._was_far_ahead
        if self._was_far_ahead:
            self.far_ahead.add(1, f"by {lead / SECOND:,.0f} s")
        return self._was_far_ahead

    def _admit(self, arrival: _Arrival) -> None:
        if arrival.tick.ts and not arrival.maybe_old:
            self._observe(arrival.tick.ts, arrival.at)
        if self.clock_unsure:
            self._held.append(arrival)
        else:
            self._send(arrival)

    def _observe(self, ts: int, at: int) -> None:
        self.clock.observe(ts, at)
        if self.clock_unsure:
            self._release()

    def _release(self) -> None:
        held, self._held = self._held, []
        if self.clock.known:
            self.clock_unsure = False
            for arrival in held:
                self._send(arrival)

    def _send(self, arrival: _Arrival) -> None:
        tick, market = arrival.tick, self._markets[arrival.tick.symbol]
        ts = self._time_of(arrival, market) if self._wants(tick.symbol) else None
        if ts is None:
            return
        self._declare(tick.symbol)
        symbol = self._prefix + tick.symbol
        if isinstance(tick, Print):
            self._messages.append(Trade(symbol, ts, tick.price, tick.size))
            self._check_grid(market, tick.price)
        else:
            self._messages.append(Quote(symbol, ts, tick.bid, tick.ask, tick.bid_size, tick.ask_size))
            self._check_grid(market, tick.bid, tick.ask)
        market.latest, market.ticking = max(market.latest, ts), True
        self.ticks += 1

    def _time_of(self, arrival: _Arrival, market: _Market) -> int | None:
        """The time to send a tick with, or None for an old trade."""
        tick, now = arrival.tick, self.clock.at(arrival.at)
        if tick.ts is None:
            return max(now, market.latest)
        if arrival.maybe_old and tick.ts <= now - _OLD:
            return None if isinstance(tick, Print) else max(now, market.latest)
        if not self._recorded and tick.ts < market.latest - _MAX_LATE:
            # It is still the newest of its kind, so the engine must not drop it.
            self.delayed.add(1, f"{tick.symbol} by {(market.latest - tick.ts) / SECOND:.1f} s")
            return market.latest
        return tick.ts

    def _declare(self, symbol: str) -> None:
        market = self._markets[symbol]
        if market.tick_size is None or market.tick_size == market.declared:
            return
        if market.declared is not None:
            change = f"from {market.declared:g} to {market.tick_size:g}"
            log.warning("%s%s: the tick size changed %s", self._prefix, symbol, change)
        market.declared = market.tick_size
        self._messages.append(Instrument(self._prefix + symbol, market.tick_size))

    def _check_grid(self, market: _Market, *prices: float | None) -> None:
        for price in filter(None, prices):
            if market.tick_size and GRID_TOLERANCE < price / market.tick_size % 1 < 1 - GRID_TOLERANCE:
                self.off_grid = True
