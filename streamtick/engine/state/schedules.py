"""The bar clock of a filter, its rolling window of observations, and when it is due to be refitted."""

from streamtick.engine.state.layout import NEVER, Row, State
from streamtick.jit.compiled import helper

_LARGEST_STORED = 2**31 - 1


@helper
def start(schedule: Row, ts: int) -> None:
    """Begin, or begin again, with the bar that holds `ts`."""
    schedule.live = True
    schedule.scoring = False
    if schedule.bar:
        schedule.bar_end = (ts // schedule.bar + 1) * schedule.bar


@helper
def observation(state: State, slot: int, schedule: Row, index: int) -> int:
    """By its number, counted from the first that the filter ever had."""
    value: int = state.windows[slot, schedule.offset + index % schedule.capacity]
    return value


@helper
def append(state: State, slot: int, schedule: Row, value: int) -> None:
    stored = min(max(value, -_LARGEST_STORED), _LARGEST_STORED)
    state.windows[slot, schedule.offset + schedule.count % schedule.capacity] = stored
    schedule.count += 1


@helper
def window_start(schedule: Row) -> int:
    first: int = max(schedule.count - schedule.window, 0)
    return first


@helper
def is_warming(schedule: Row) -> bool:
    return bool(schedule.count < schedule.first_fit or schedule.awaits_first_fit)


@helper
def bar_has_tick(instrument: Row, schedule: Row) -> bool:
    return bool(not schedule.bar or instrument.last_tick >= schedule.bar_end - schedule.bar)


@helper
def confirm(instrument: Row, schedule: Row) -> bool:
    """Keep the observations so far, if this bar had a tick. True if the prior is due to be rescaled to them.

    Bars without a tick are taken back if the silence turns out to be an outage. Priors and fits are only
    asked for here, so none sees such bars.
    """
    if not bar_has_tick(instrument, schedule):
        return False
    schedule.kept = schedule.count
    if schedule.count >= schedule.next_fit:
        schedule.wants_fit = True
        schedule.next_fit = NEVER
    if schedule.count < schedule.next_prior:
        return False
    schedule.next_prior = (
        NEVER if schedule.count >= schedule.first_fit else min(max(2 * schedule.count, 1), schedule.first_fit)
    )
    return True
