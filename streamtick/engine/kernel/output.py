"""Write signals to the output arrays."""

import math

from streamtick.engine.kernel import lanes
from streamtick.engine.kernel.layout import (
    GREEN,
    LANE_COUNT,
    MOST_CELLS,
    NULL,
    READY,
    REASON_COUNT,
    STALE,
    WARMING,
    Row,
    Rows,
    State,
)
from streamtick.jit.compiled import helper

_LARGEST_VAR = 2.0**62


@helper
def has_room(state: State) -> bool:
    """For the most that one event writes: a signal from each lane, and each alert raised and cleared."""
    control: Row = state.control[0]
    return bool(
        control.signal_count + LANE_COUNT + 2 * REASON_COUNT <= len(state.signals)
        and control.tail_count + control.tail_margin <= len(state.tails)
        and control.pmf_count + MOST_CELLS <= len(state.pmfs)
    )


@helper
def new_row(state: State, slot: int, kind: int, ts: int, seq: int) -> Row:
    control: Row = state.control[0]
    signal: Row = state.signals[control.signal_count]
    control.signal_count += 1
    signal.slot, signal.lane, signal.ts, signal.seq = slot, kind, ts, seq
    signal.tail_count = signal.liquidity_count = signal.pmf_length = 0
    return signal


@helper
def new_signal(state: State, slot: int, which: int, ts: int) -> Row:
    lane: Row = state.lanes[slot, which]
    lane.seq += 1
    lane.published = lane.live
    signal = new_row(state, slot, which, ts, lane.seq)
    signal.state = STALE if not lane.live else WARMING if lanes.is_warming(lane) else READY
    signal.bar, signal.light = lane.bar, GREEN
    signal.observed = signal.gap_move = NULL
    signal.log_score = math.nan
    return signal


@helper
def add_tail(control: Row, tails: Rows, signal: Row, calibrator: Row, steps: int, side: int) -> Row:
    tail: Row = tails[control.tail_count]
    control.tail_count += 1
    signal.tail_count += 1
    signal.light = max(signal.light, calibrator.light)
    tail.steps, tail.level, tail.side = steps, calibrator.level, side
    tail.var, tail.es = int(min(calibrator.var, _LARGEST_VAR)), calibrator.es
    tail.breach_prob, tail.light = calibrator.breach_prob, calibrator.light
    tail.breaches, tail.expected = calibrator.breaches, calibrator.expected
    return tail
