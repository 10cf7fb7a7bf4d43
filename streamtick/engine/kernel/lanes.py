"""What the filters share: a window of observations, and knowing when to re-estimate."""

from streamtick.engine.kernel.layout import NEVER, Row, State
from streamtick.jit.compiled import helper

_LARGEST_STORED = 2**31 - 1


@helper
def start(lane: Row, ts: int) -> None:
    """Begin, or begin again, with the bar that holds `ts`."""
    lane.live = True
    lane.scoring = False
    if lane.bar:
        lane.bar_end = (ts // lane.bar + 1) * lane.bar


@helper
def observation(state: State, slot: int, lane: Row, index: int) -> int:
    value: int = state.windows[slot, lane.offset + index % lane.capacity]
    return value


@helper
def append(state: State, slot: int, lane: Row, value: int) -> None:
    stored = min(max(value, -_LARGEST_STORED), _LARGEST_STORED)
    state.windows[slot, lane.offset + lane.count % lane.capacity] = stored
    lane.count += 1


@helper
def window_start(lane: Row) -> int:
    first: int = max(lane.count - lane.window, 0)
    return first


@helper
def is_warming(lane: Row) -> bool:
    return bool(lane.count < lane.first_fit or lane.awaits_first_fit)


@helper
def bar_has_tick(instrument: Row, lane: Row) -> bool:
    return bool(not lane.bar or instrument.last_tick >= lane.bar_end - lane.bar)


@helper
def confirm(lane: Row) -> bool:
    """After a bar that had a tick, keep all so far. True if the prior should be scaled to the window again.

    Priors and fits are only ever asked for here, so none sees a silence that is later taken back.
    """
    lane.kept = lane.count
    if lane.count >= lane.next_fit:
        lane.wants_fit = True
        lane.next_fit = NEVER
    if lane.count < lane.next_prior:
        return False
    lane.next_prior = NEVER if lane.count >= lane.first_fit else min(max(2 * lane.count, 1), lane.first_fit)
    return True
