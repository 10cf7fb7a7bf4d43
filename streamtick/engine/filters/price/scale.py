"""Run an instrument's price model, whichever it is, over its window of moves."""

import math
import pkgutil
from collections.abc import Callable
from typing import Any

from streamtick.engine.filters.price.models.base import PriceModel
from streamtick.engine.state import schedules
from streamtick.engine.state.layout import PRICE, Row, State
from streamtick.jit.compiled import helper, inlined_helper
from streamtick.jit.parts import Part
from streamtick.jit.switch import switch
from streamtick.registry import DEFAULT_PRICE_MODEL, PRICE_MODELS
from streamtick.ticks import SECOND

MODEL_CODE: dict[str, PriceModel] = {
    name: pkgutil.resolve_name(f"streamtick.engine.filters.price.models.{entry.code}")()
    for name, entry in PRICE_MODELS.items()
}

MODEL_FIELDS = {name: name.replace("-", "_") for name in MODEL_CODE}
"""Where each model's record is, within the price filter's."""

MODEL_PARTS = {name: Part(f"price.{name}") for name in MODEL_CODE if name != DEFAULT_PRICE_MODEL}
"""The default model is compiled with the filter, and any other only if it is chosen."""

_TYPICAL_MOVE = 1e-4 / math.sqrt(10)  # of the price, per root second


def _inlining(own: Callable[..., Any]) -> Callable[..., Any]:
    """A `quantile` that is compiled apart gets the options that its inlined caller would pass on."""
    return inlined_helper(lambda record, side, target, last: own(record, side, target, last))


def _switch(step: str, returns: Any = None, *, inline: bool = False, **types: Any) -> Callable[..., Any]:
    functions = {name: getattr(model.steps, step) for name, model in MODEL_CODE.items()}
    for name, own in MODEL_PARTS.items():
        function = _inlining(functions[name]) if inline else functions[name]
        functions[name] = own.add(function, (f"state.price.{MODEL_FIELDS[name]}", *types.values()), returns)
    return switch(
        step, ("price", *types), list(functions.values()), list(MODEL_FIELDS.values()), inline=inline
    )


# Each takes the model's number and the price filter's record, and then as in `ModelSteps`.
step, vol = _switch("step", float, move=float), _switch("vol", float)
describe = _switch("describe", out="state.signals.price")
quantile = _switch("quantile", tuple[float, float, float], side=int, target=float, last=float, inline=True)
_start, _mark, _rewind = _switch("start", mean_log_size=float), _switch("mark"), _switch("rewind")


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
