"""Run an instrument's price model, whichever it is, over its window of moves."""

import math
import pkgutil
from collections.abc import Callable
from typing import Any

from streamtick.engine.filters.price.models.base import PriceModel
from streamtick.engine.state import schedules
from streamtick.engine.state.layout import PRICE, Row, State
from streamtick.jit.compiled import helper
from streamtick.jit.switch import switch
from streamtick.registry import PRICE_MODELS
from streamtick.ticks import SECOND

MODEL_CODE: dict[str, PriceModel] = {
    name: pkgutil.resolve_name(f"streamtick.engine.filters.price.models.{entry.code}")()
    for name, entry in PRICE_MODELS.items()
}

MODEL_FIELDS = {name: name.replace("-", "_") for name in MODEL_CODE}
"""Where each model's record is, within the price filter's."""

_TYPICAL_MOVE = 1e-4 / math.sqrt(10)  # of the price, per root second


def _switch(name: str, *arguments: str, inline: bool = False) -> Callable[..., Any]:
    functions = [getattr(model.steps, name) for model in MODEL_CODE.values()]
    return switch(name, ("price", *arguments), functions, list(MODEL_FIELDS.values()), inline=inline)


# Each takes the model's number and the price filter's record, and then as in `ModelSteps`.
step, vol, describe = _switch("step", "move"), _switch("vol"), _switch("describe", "out")
quantile = _switch("quantile", "side", "target", "last", inline=True)
_start, _mark, _rewind = _switch("start", "mean_log_size"), _switch("mark"), _switch("rewind")


@helper
def confirm(state: State, slot: int) -> None:
    """If the bar had a tick, keep all that the model has seen, since no silence can now take it back."""
    schedule: Row = state.schedules[slot, PRICE]
    price: Row = state.price[slot]
    if schedules.confirm(state, slot, schedule):
        refresh(state, slot)
    if schedules.bar_has_tick(state, slot, schedule):
        price.known_count = schedule.count
        _mark(price.family, price)


@helper
def refresh(state: State, slot: int) -> None:
    """Bring the model's state up to date, from the last point at which it is known."""
    schedule: Row = state.schedules[slot, PRICE]
    price: Row = state.price[slot]
    if schedule.needs_prior:
        schedule.needs_prior = False
        _scale_prior(state, slot)
    _rewind(price.family, price)
    for index in range(max(price.known_count, schedules.window_start(schedule)), schedule.count):
        step(price.family, price, float(schedules.observation(state, slot, schedule, index)))


@helper
def guessed_move(price: int, bar: int) -> float:
    """A typical move in ticks, from the price alone, which is all there is to go on at first."""
    return max(abs(price) * _TYPICAL_MOVE * math.sqrt(bar / SECOND), 1.0)


@helper
def _scale_prior(state: State, slot: int) -> None:
    schedule: Row = state.schedules[slot, PRICE]
    price: Row = state.price[slot]
    first = schedules.window_start(schedule)
    total = math.log1p(guessed_move(price.close, schedule.bar))
    for index in range(first, schedule.count):
        total += math.log1p(abs(schedules.observation(state, slot, schedule, index)))
    price.known_count = first
    _start(price.family, price, total / (schedule.count - first + 1))
