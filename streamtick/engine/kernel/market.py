"""What a trade or a quote does to its instrument. This runs for every tick, so it is kept short."""

import numpy as np

from streamtick.engine.kernel.layout import MIDS, MIDS_UNTIL_TRADE, RECENT_PRICES, TRADES, Floats, Row
from streamtick.jit.compiled import helper, inlined_helper
from streamtick.market.grid import GRID_TOLERANCE
from streamtick.ticks import QUOTE, TRADE

# What a tick may call for, as bits.
FIRST_PRICE, FIRST_SPREAD, PRICE_STEP, ALARM = 1, 2, 4, 8

DOUBT_LIMIT = 24

_MOST_TICKS = 2.0**51
_FLOAT_NOISE = 1e-7, 4e-16  # absolute and relative, in ticks
_DOUBT_PER_PRICE_OFF_GRID = 3


@helper
def nearest_tick(in_ticks: float) -> int:
    """Halves go down, even when float noise has put one a little above."""
    return int(np.ceil(in_ticks - (0.5 + _FLOAT_NOISE[0] + _FLOAT_NOISE[1] * abs(in_ticks))))


@inlined_helper
def take_trade(instrument: Row, path: Row, price: float) -> int:
    in_ticks = price * instrument.ticks_per_unit
    if not abs(in_ticks) < _MOST_TICKS:
        instrument.invalid += 1
        return 0
    _count_tick(instrument)
    if instrument.source == MIDS:
        return 0
    if instrument.source == MIDS_UNTIL_TRADE:
        instrument.source = TRADES
        path.begun = False  # so the switch is neither a change nor a move
    calls = PRICE_STEP if instrument.on_tick_clock else 0
    return calls | _set_price(instrument, path, nearest_tick(in_ticks))


@inlined_helper
def take_quote(instrument: Row, path: Row, mid_path: Row, quote: Row) -> int:
    bid, ask = quote.price * instrument.ticks_per_unit, quote.ask * instrument.ticks_per_unit
    if abs(bid) >= _MOST_TICKS or abs(ask) >= _MOST_TICKS:
        instrument.invalid += 1
        return 0
    _count_tick(instrument)
    if np.isnan(bid) or np.isnan(ask):
        instrument.one_sided += 1
        return 0
    calls = 0
    whole_bid = nearest_tick(bid)
    spread = nearest_tick(ask) - whole_bid
    if spread > 0:
        calls = 0 if mid_path.begun else FIRST_SPREAD
        calls |= _extend(mid_path, whole_bid + spread // 2, instrument.now)
        instrument.spread, instrument.widest = spread, max(instrument.widest, spread)
        instrument.bid_size, instrument.ask_size = quote.size, quote.ask_size
        calls |= ALARM if spread > instrument.most_spread else 0
    elif spread == 0:
        instrument.locked += 1
    else:
        instrument.crossed += 1
    if instrument.source != TRADES:
        mid = nearest_tick(0.5 * (bid + ask))
        if instrument.on_tick_clock and (mid != path.last or not path.begun):
            calls |= PRICE_STEP
        calls |= _set_price(instrument, path, mid)
    return calls


@helper
def open_bar(path: Row, price: int) -> None:
    path.last = path.open = path.high = path.low = price
    path.ticks = 0
    path.total = path.squares = 0.0


@helper
def watch_grid(instrument: Row, recent: Floats, kind: int, price: float) -> None:
    """While the tick size is a guess, keep the latest prices, and doubt it if over a quarter are off it."""
    if not np.isfinite(price):
        return
    if kind == TRADE:
        recent[TRADE, instrument.recent_trades % RECENT_PRICES] = price
        instrument.recent_trades += 1
    else:
        recent[QUOTE, instrument.recent_quotes % RECENT_PRICES] = price
        instrument.recent_quotes += 1
    in_ticks = price * instrument.ticks_per_unit
    if abs(in_ticks - np.rint(in_ticks)) > GRID_TOLERANCE:
        instrument.doubt += _DOUBT_PER_PRICE_OFF_GRID
    elif instrument.doubt > 0:
        instrument.doubt -= 1
    if instrument.doubt >= DOUBT_LIMIT:
        instrument.next_event = 0


@helper
def _count_tick(instrument: Row) -> None:
    instrument.last_tick = instrument.now
    instrument.ticks += 1


@inlined_helper
def _set_price(instrument: Row, path: Row, price: int) -> int:
    calls = 0 if path.begun else FIRST_PRICE
    instrument.changes += path.begun and price != path.last
    calls |= ALARM if instrument.changes > instrument.most_changes else 0
    return calls | _extend(path, price, instrument.now)


@inlined_helper
def _extend(path: Row, price: int, ts: int) -> int:
    if not path.begun:
        open_bar(path, price)
        path.begun, path.scoring = True, False
    change = float(price - path.last)
    path.last, path.last_ts = price, ts
    path.ticks += 1
    path.total += price - path.open
    path.squares += change * change
    path.high, path.low = max(path.high, price), min(path.low, price)
    return 0 if path.floor <= price <= path.ceiling else ALARM
