"""What a trade or a quote does to its instrument. This runs for every tick, so it is kept short."""

import numpy as np

from streamtick.engine.state import paths
from streamtick.engine.state.layout import (
    FIRST_QUOTE,
    MIDS,
    MIDS_UNTIL_TRADE,
    NEW_PRICE,
    PASSED_BOUND,
    PRICE_STEP,
    RECENT_PRICES,
    TRADES,
    Floats,
    Row,
)
from streamtick.jit.compiled import helper, inlined_helper
from streamtick.market.grid import GRID_TOLERANCE
from streamtick.ticks import QUOTE, TRADE

OFF_GRID_LIMIT = 24

_MOST_TICKS = 2.0**51
_FLOAT_NOISE = 1e-7, 4e-16  # absolute and relative, in ticks
_OFF_GRID_STEP = 3


@helper
def nearest_tick(in_ticks: float) -> int:
    """Halves go down, even when float noise has put one a little above."""
    return int(np.ceil(in_ticks - (0.5 + _FLOAT_NOISE[0] + _FLOAT_NOISE[1] * abs(in_ticks))))


@inlined_helper
def take_trade(instrument: Row, path: Row, mid_path: Row, trade: Row) -> int:
    instrument.own_clocks[TRADE] = max(instrument.own_clocks[TRADE], trade.ts)
    in_ticks = trade.price * instrument.ticks_per_unit
    if not abs(in_ticks) < _MOST_TICKS:
        instrument.invalid += 1
        return 0
    _count_tick(instrument)
    price = instrument.last_trade = nearest_tick(in_ticks)
    # Outside the quote by more than the spread. Most trades are not, so this is written without a branch.
    is_outside = 2 * abs(price - mid_path.last) > 3 * instrument.spread + 2
    instrument.outside_since = instrument.outside_since if instrument.trades_outside else instrument.now
    instrument.trades_outside = (instrument.trades_outside + 1) * is_outside
    if instrument.source == MIDS:
        return 0
    if instrument.source == MIDS_UNTIL_TRADE:
        instrument.source = TRADES
        path.begun = False  # so the switch is neither a change nor a move
    events = PRICE_STEP if instrument.on_tick_clock else 0
    events |= _set_price(instrument, path, price)
    path.volume += trade.size if trade.size > 0.0 else 0.0
    return events


@inlined_helper
def take_quote(instrument: Row, path: Row, mid_path: Row, quote: Row) -> int:
    instrument.own_clocks[QUOTE] = max(instrument.own_clocks[QUOTE], quote.ts)
    bid, ask = quote.price * instrument.ticks_per_unit, quote.ask * instrument.ticks_per_unit
    if abs(bid) >= _MOST_TICKS or abs(ask) >= _MOST_TICKS:
        instrument.invalid += 1
        return 0
    _count_tick(instrument)
    if np.isnan(bid) or np.isnan(ask):
        instrument.one_sided, instrument.one_sided_ts = instrument.one_sided + 1, instrument.now
        return _follow_one_side(instrument, path, bid, ask)
    events = instrument.one_sided_ts = 0
    whole_bid = nearest_tick(bid)
    spread = nearest_tick(ask) - whole_bid
    instrument.is_crossed = spread < 0
    if spread > 0:
        events = 0 if mid_path.begun else FIRST_QUOTE
        events |= paths.extend(mid_path, whole_bid + spread // 2, instrument.now)
        instrument.spread, instrument.widest = spread, max(instrument.widest, spread)
        instrument.bid_size, instrument.ask_size = quote.size, quote.ask_size
        events |= PASSED_BOUND if spread > instrument.most_spread else 0
    elif spread == 0:
        instrument.locked += 1
    else:
        instrument.crossed += 1
    if instrument.source != TRADES:
        mid = nearest_tick(0.5 * (bid + ask))
        if instrument.on_tick_clock and (mid != path.last or not path.begun):
            events |= PRICE_STEP
        events |= _set_price(instrument, path, mid)
    return events


@helper
def _follow_one_side(instrument: Row, path: Row, bid: float, ask: float) -> int:
    """With no mid, as at a price limit, the price is still no higher than an ask and no lower than a bid."""
    if instrument.source == TRADES or not path.begun or not (ask < path.last or bid > path.last):
        return 0
    events = PRICE_STEP if instrument.on_tick_clock else 0
    return events | _set_price(instrument, path, nearest_tick(ask if np.isnan(bid) else bid))


@helper
def watch_grid(instrument: Row, recent: Floats, kind: int, price: float) -> None:
    """While the tick size is a guess, keep the latest prices, and check it if over a quarter are off it."""
    if not np.isfinite(price):
        return
    if kind == TRADE:
        recent[TRADE, instrument.recent_trades % RECENT_PRICES] = price
        instrument.recent_trades += 1
    else:
        recent[QUOTE, instrument.recent_quotes % RECENT_PRICES] = price
        instrument.recent_quotes += 1
    in_ticks = price * instrument.ticks_per_unit
    distance = abs(in_ticks - np.rint(in_ticks))
    if instrument.grid_is_coarse and distance > _FLOAT_NOISE[0]:
        instrument.off_grid = OFF_GRID_LIMIT
    elif distance > GRID_TOLERANCE:
        instrument.off_grid += _OFF_GRID_STEP
    elif instrument.off_grid > 0:
        instrument.off_grid -= 1
    if instrument.off_grid >= OFF_GRID_LIMIT:
        instrument.next_event = 0


@helper
def _count_tick(instrument: Row) -> None:
    instrument.last_tick = instrument.now
    instrument.ticks += 1


@inlined_helper
def _set_price(instrument: Row, path: Row, price: int) -> int:
    events = 0 if path.begun else NEW_PRICE
    instrument.changes += path.begun and price != path.last
    events |= PASSED_BOUND if instrument.changes > instrument.most_changes else 0
    return events | paths.extend(path, price, instrument.now)
