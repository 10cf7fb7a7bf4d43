"""A toy price model: a discrete Laplace distribution, whose mean size is a moving average of the moves'.

To add it, copy this file to ``streamtick/engine/filters/price/models/``, and give `PRICE_MODELS` in
``streamtick/registry.py`` the line

    "laplace": PriceModelEntry("laplace:Laplace"),
"""

import math

import numpy as np

from streamtick.engine.filters.base import Job, Outcome
from streamtick.engine.filters.price.models.base import ModelSteps, PriceModel
from streamtick.engine.state.layout import Row, record_of
from streamtick.jit.compiled import helper

_WEIGHT, _LEAST_SIZE = 0.03, 0.05


@helper
def _ratio(own: Row) -> float:
    """``P(y)`` is in proportion to this to the power of ``|y|``."""
    return (math.sqrt(1.0 + own.size**2) - 1.0) / own.size


@helper
def start(own: Row, mean_log_size: float) -> None:
    own.known_size = max(math.expm1(mean_log_size), _LEAST_SIZE)


@helper
def step(own: Row, move: float) -> float:
    ratio = _ratio(own)
    own.size = max(own.size + _WEIGHT * (abs(move) - own.size), _LEAST_SIZE)
    return math.log((1.0 - ratio) / (1.0 + ratio)) + abs(move) * math.log(ratio)


@helper
def mark(own: Row) -> None:
    own.known_size = own.size


@helper
def rewind(own: Row) -> None:
    own.size = own.known_size


@helper
def quantile(own: Row, side: int, target: float, last: float) -> tuple[float, float, float]:
    ratio = _ratio(own)
    var = max(np.ceil(math.log(target * (1.0 + ratio)) / math.log(ratio)) - 1.0, 0.0)
    beyond = ratio ** (var + 1.0) / (1.0 + ratio)
    return var, beyond, beyond / (1.0 - ratio)


@helper
def vol(own: Row) -> float:
    return math.sqrt(2.0 * _ratio(own)) / (1.0 - _ratio(own))


@helper
def describe(own: Row, out: Row) -> None:
    out.scale, out.shape, out.inflation = own.size, math.nan, 0.0


class Laplace(PriceModel):
    record = record_of(size="f8", known_size="f8")
    steps = ModelSteps(start, step, mark, rewind, quantile, vol, describe)

    def refit(self, job: Job) -> Outcome:
        size = max(float(np.abs(job.window).mean()), _LEAST_SIZE)
        return Outcome({"size": size}, fields={"known_size": size})
