"""The loss from today's mid to the next bar's bid or ask: the mid's move, plus half the spread then.

The two are taken as comonotonic, the worst case for the shortfall, so their quantiles add. Calibration
against the real losses then takes back as much of that as the instrument's own dependence allows.

The work is in whole ticks from the mid rounded down. An odd spread's half tick is added on the way out.
"""

from streamtick.engine.kernel import calibration, forecaster, output, spread
from streamtick.engine.kernel.layout import (
    FIRST_MOVE_TRACK,
    LONG,
    MID,
    NOW,
    NULL,
    OF_MID,
    PRICE,
    SHORT,
    SPREAD,
    Floats,
    Row,
    State,
)
from streamtick.jit.compiled import helper
from streamtick.models.trawl import kernels as trawl
from streamtick.models.zipf import shifted


@helper
def close(state: State, slot: int) -> None:
    """Note the quote at a price bar's close, and score what was forecast for it."""
    instrument: Row = state.instruments[slot]
    price: Row = state.prices[slot]
    path: Row = state.paths[slot, OF_MID]
    price.bid = path.last - instrument.spread // 2 if path.begun else NULL
    price.ask = price.bid + instrument.spread if path.begun else NULL
    if not instrument.forecaster_count:
        return
    own: Row = state.forecasters[slot, NOW, OF_MID]
    for side in (LONG, SHORT):
        track = state.calibrators[slot, NOW, FIRST_MOVE_TRACK + side, : instrument.level_count]
        if path.scoring:
            loss = price.ask - path.open if side == SHORT else path.open - price.bid
            calibration.score(track, float(loss), 1, instrument.calibrated, state.room[0])
        else:
            calibration.abandon(track)
    if path.scoring and forecaster.is_due(own, float(path.last - path.open)):
        forecaster.learn(own, state.room[0])


@helper
def add_tails(state: State, slot: int, signal: Row) -> None:
    instrument: Row = state.instruments[slot]
    price: Row = state.prices[slot]
    if price.bid == NULL or not instrument.forecaster_count:
        return
    law = forecaster.forecast(state.forecasters[slot, NOW, OF_MID], state.histories[slot, NOW, OF_MID])
    price_lane: Row = state.lanes[slot, PRICE]
    spread_lane: Row = state.lanes[slot, SPREAD]
    if not spread_lane.count:
        return
    gauge: Row = state.gauges[slot, NOW, MID]
    now = price.ask - price.bid
    length, floor, unit = spread.fill_ahead(
        state.spreads[slot], now, price_lane.bar / spread_lane.bar, state.room
    )
    tracks = state.calibrators[slot, NOW, FIRST_MOVE_TRACK:]
    calibration.set_chances_of_sides(tracks, instrument, gauge)
    for index in range(instrument.level_count):
        for side in (LONG, SHORT):
            track = tracks[side]
            chance = track[index]["chance"]
            move = shifted.quantile(law if side == SHORT else shifted.mirrored(law), chance)
            half = _half_spread(state.room[0, :length], floor, unit, side, chance)
            quantile = move[0] + half[0], max(move[1], half[1]), move[2] + half[2]
            calibrator = calibration.adopt(track, index, gauge, quantile, True)
            tail = output.add_tail(state.control[0], state.tails, signal, calibrator, 1, side)
            odd = (now % 2) * (1 if side == LONG else -1)
            tail.var, tail.es = 2 * min(tail.var, 2**61) + odd, tail.es + 0.5 * odd
            signal.tail_count, signal.liquidity_count = signal.tail_count - 1, signal.liquidity_count + 1


@helper
def _half_spread(pmf: Floats, floor: int, unit: int, side: int, chance: float) -> tuple[float, float, float]:
    """The quantile of the distance from the rounded mid to the bid, or to the ask, as `adopt` takes it."""
    cell = int(trawl.table_tail(pmf, 1.0 - chance)[0])
    rounding = 1 if side == SHORT else 0
    half = (floor + unit * cell + rounding) // 2
    probability = excess = 0.0
    for wider in range(cell + 1, len(pmf)):
        beyond = (floor + unit * wider + rounding) // 2 - half
        probability += pmf[wider] if beyond else 0.0
        excess += pmf[wider] * beyond
    return float(half), probability, excess
