"""The liquidity tails, of the loss from the mid to the next bar's bid or ask: its move, plus half a spread.

The two are taken as comonotonic, the worst case for the shortfall, so their quantiles add. Calibration
against the real losses then takes back as much of that as the instrument's own dependence allows.

The work is in whole ticks from the mid rounded down. An odd spread's half tick is added on the way out.
"""

from streamtick.engine.filters.price import forecaster, tails
from streamtick.engine.filters.spread.bar import SPREAD, fill_ahead
from streamtick.engine.risk import calibration
from streamtick.engine.state import rows
from streamtick.engine.state.layout import (
    BAD_QUOTE,
    LONG,
    MID,
    NOW,
    NULL,
    OF_MID,
    PRICE,
    SHORT,
    Floats,
    Row,
    State,
)
from streamtick.jit.compiled import helper
from streamtick.models.trawl import kernels as trawl


@helper
def close(state: State, slot: int) -> None:
    """Note the quote at a price bar's close, and score what was forecast for it."""
    instrument: Row = state.instruments[slot]
    price: Row = state.price[slot]
    schedule: Row = state.schedules[slot, PRICE]
    path: Row = state.paths[slot, OF_MID]
    is_good = path.begun and not instrument.faults & BAD_QUOTE
    is_scored = is_good and path.scoring and price.bid != NULL
    price.bid = path.last - instrument.spread // 2 if is_good else NULL
    price.ask = price.bid + instrument.spread if is_good else NULL
    if not price.forecaster_count:
        return
    own: Row = state.price_forecasters[slot, NOW, OF_MID]
    for side in (LONG, SHORT):
        track = state.calibrators[slot, NOW, schedule.track + side, : instrument.level_count]
        if is_scored:
            loss = price.ask - path.open if side == SHORT else path.open - price.bid
            calibration.score(track, float(loss), 1, instrument.calibrated, state.scratch[0])
        else:
            calibration.abandon(track)
    if is_scored and forecaster.is_due(own, float(path.last - path.open), False):
        forecaster.learn(own, state.scratch[0])


@helper
def add_tails(state: State, slot: int, signal: Row) -> None:
    instrument: Row = state.instruments[slot]
    price: Row = state.price[slot]
    if price.bid == NULL or not price.forecaster_count:
        return
    price_schedule: Row = state.schedules[slot, PRICE]
    spread_schedule: Row = state.schedules[slot, SPREAD]
    if not spread_schedule.count:
        return
    gauge: Row = state.gauges[slot, NOW, MID]
    now = price.ask - price.bid
    length, floor, unit = fill_ahead(
        state.spread[slot], now, price_schedule.bar / spread_schedule.bar, state.scratch
    )
    above = state.scratch[1, :length]
    trawl.fill_above(state.scratch[0, :length], above)
    tracks = state.calibrators[slot, NOW, price_schedule.track :]
    mid_move = tails.forecast(state, slot, OF_MID)
    for index in range(instrument.level_count):
        for side in (LONG, SHORT):
            track = tracks[side]
            target = track[index]["target_prob"]
            move = forecaster.quantile(mid_move, side, target)
            half = _half_spread(above, floor, unit, side, target)
            quantile = move[0] + half[0], max(move[1], half[1]), move[2] + half[2]
            calibrator = calibration.adopt(
                track, index, quantile, tails.least_var(instrument, gauge, side) + half[0], True
            )
            tail = rows.add_tail(state.control[0], state.tails, signal, calibrator, 1, side)
            odd = 0.5 * ((now % 2) * (1 if side == LONG else -1))
            tail.var, tail.es = tail.var + odd, tail.es + odd
            signal.tails, signal.liquidity_tails = signal.tails - 1, signal.liquidity_tails + 1


@helper
def _half_spread(
    above: Floats, floor: int, unit: int, side: int, target: float
) -> tuple[float, float, float]:
    """The quantile of the distance from the rounded mid to the bid, or to the ask, as `adopt` takes it."""
    cell, probability, excess = trawl.table_quantile(above, target)
    spread = floor + unit * cell + (1 if side == SHORT else 0)
    excess *= unit // 2
    if unit % 2:  # every second cell adds one tick more, beginning with the first that is odd
        for odd in range(cell + 1 - spread % 2, len(above), 2):
            excess += above[odd]
    if unit == 1 and spread % 2 == 0:  # the next cell is no further
        probability = above[min(cell + 1, len(above) - 1)]
    return float(spread // 2), probability, excess
