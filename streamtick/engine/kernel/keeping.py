"""Copy what a lane has learned online, so that a silence can be taken back."""

from streamtick.engine.kernel.layout import (
    ACTIVITY,
    ACTIVITY_TRACK,
    EXTREME,
    FIRST_MOVE_TRACK,
    MID,
    PRICE,
    SPREAD_TRACK,
    State,
)
from streamtick.jit.compiled import helper


@helper
def copy(state: State, slot: int, which: int, source: int, target: int) -> None:
    """`source` and `target` are NOW and KEPT, one way round or the other."""
    if which == EXTREME:
        return
    state.gauges[slot, target, which] = state.gauges[slot, source, which]
    first = ACTIVITY_TRACK if which == ACTIVITY else SPREAD_TRACK
    end = first + 1
    if which == PRICE:
        first, end = FIRST_MOVE_TRACK, state.calibrators.shape[2]
        state.gauges[slot, target, MID] = state.gauges[slot, source, MID]
        for path in range(state.histories.shape[2]):
            state.histories[slot, target, path] = state.histories[slot, source, path]
        for number in range(state.forecasters.shape[2]):
            state.forecasters[slot, target, number] = state.forecasters[slot, source, number]
    for track in range(first, end):
        for level in range(state.calibrators.shape[3]):
            state.calibrators[slot, target, track, level] = state.calibrators[slot, source, track, level]
