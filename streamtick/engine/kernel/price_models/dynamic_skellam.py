"""The dynamic Skellam filter, whose state is a Gaussian belief about two log intensities."""

import math

from streamtick.engine.kernel.layout import SHORT, Floats, Row
from streamtick.jit.compiled import helper
from streamtick.models.distributions.integer import as_quantile
from streamtick.models.dynamic_skellam import kernels
from streamtick.models.dynamic_skellam.belief import Params, State, stationary
from streamtick.models.dynamic_skellam.prior import prior


@helper
def start(price: Row, mean_log_size: float) -> None:
    params = prior(mean_log_size)
    price.c, price.phi_up, price.phi_down, price.sigma_up, price.sigma_down, price.gamma, price.rho = params
    _store(stationary(params), price.known_belief)


@helper
def step(price: Row, move: float) -> float:
    log_score, belief = kernels.step(_params(price), _belief(price.belief), move)
    _store(belief, price.belief)
    return log_score


@helper
def mark(price: Row) -> None:
    _store(_belief(price.belief), price.known_belief)


@helper
def rewind(price: Row) -> None:
    _store(_belief(price.known_belief), price.belief)


@helper
def quantile(price: Row, side: int, chance: float) -> tuple[float, float, float]:
    sign = kernels.UP if side == SHORT else kernels.DOWN
    return as_quantile(kernels.tail(_params(price), _belief(price.belief), 1.0 - chance, sign), chance)


@helper
def vol(price: Row) -> float:
    return math.sqrt(kernels.moments(_params(price), _belief(price.belief))[1])


@helper
def describe(price: Row, signal: Row) -> None:
    belief = _belief(price.belief)
    signal.mean = kernels.moments(_params(price), belief)[0]
    signal.location = signal.mean / (1.0 - price.gamma)
    signal.scale, signal.shape = math.sqrt(2.0 * math.exp(belief.level)), math.sqrt(belief.level_variance)
    signal.inflation = price.gamma


@helper
def _params(price: Row) -> Params:
    return Params(
        price.c, price.phi_up, price.phi_down, price.sigma_up, price.sigma_down, price.gamma, price.rho
    )


@helper
def _belief(values: Floats) -> State:
    return State(values[0], values[1], values[2], values[3], values[4])


@helper
def _store(belief: State, values: Floats) -> None:
    values[0], values[1], values[2], values[3], values[4] = belief
