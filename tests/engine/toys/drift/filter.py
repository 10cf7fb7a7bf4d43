"""The filter's state and its compiled steps."""

from streamtick.engine.filters.base import Filter, Job, Outcome, Steps
from streamtick.engine.state import rows, schedules
from streamtick.engine.state.layout import FILTER_INDEX, OF_PRICE, Row, State, record_of
from streamtick.jit.compiled import helper

DRIFT = FILTER_INDEX["drift"]


@helper
def close(state: State, slot: int, ts: int) -> None:
    schedule: Row = state.schedules[slot, DRIFT]
    own: Row = state.drift[slot]
    price = state.paths[slot, OF_PRICE].last
    if schedule.scoring:
        schedules.append(state, slot, schedule, price - own.close)
    own.close, schedule.scoring = price, True
    schedules.confirm(state, slot, schedule)
    publish(state, slot, ts)


@helper
def publish(state: State, slot: int, ts: int) -> None:
    schedule: Row = state.schedules[slot, DRIFT]
    out: Row = rows.new_signal(state, slot, DRIFT, ts).drift
    out.drift = 0
    for index in range(schedules.window_start(schedule), schedule.count):
        out.drift += schedules.observation(state, slot, schedule, index)


class Drift(Filter):
    record = record_of(close="i8")
    outputs = record_of(drift="i8")
    steps = Steps(close, publish)
    in_ticks = ("state.close",)

    def refit(self, job: Job) -> Outcome:
        return Outcome({})  # it has no parameters
