"""The score-driven Zipf-Mandelbrot scale."""

import math

from streamtick.engine.kernel.layout import Row
from streamtick.jit.compiled import helper, inlined_helper
from streamtick.models.zipf import kernels
from streamtick.models.zipf.prior import prior

_STEADY_BELOW = 100.0  # ticks
_MOST_STEPS = 4
_LEAST_SHARE = 1e-3


@helper
def start(price: Row, mean_log_size: float) -> None:
    price.omega, price.beta, price.alpha, price.nu, price.pi = prior(mean_log_size)
    price.known_theta = kernels.bounded(price.omega / (1.0 - price.beta))


@helper
def step(price: Row, move: float) -> float:
    log_score, score = kernels.observe(_law(price), move)
    params = kernels.Params(price.omega, price.beta, price.alpha, price.nu, price.pi)
    _set_theta(price, kernels.next_theta(params, price.theta, score))
    return log_score


@helper
def rewind(price: Row) -> None:
    _set_theta(price, price.known_theta)


@inlined_helper
def quantile(price: Row, chance: float, last: float) -> tuple[float, float, float]:
    """With moves of a few ticks it is at or next to the `last` one, and to the other side's."""
    law = _law(price)
    if not 0.0 < last < _STEADY_BELOW:
        return kernels.quantile(law, chance)
    if price.tried == 0.0 or abs(last - price.tried) > 1.0:
        price.tried = last
        price.at_least, price.beyond, price.excess = kernels.around(law, last)
    least = _LEAST_SHARE * price.at_least  # below this, subtraction has lost too many digits
    for _ in range(_MOST_STEPS):
        if price.beyond <= least or price.tried < 1.0:
            break
        if price.beyond > chance:
            price.tried += 1.0
            price.at_least, price.excess = price.beyond, price.excess - price.beyond
            price.beyond -= kernels.mass_at(law, price.tried)
        elif price.at_least <= chance:
            price.tried -= 1.0
            price.beyond, price.excess = price.at_least, price.excess + price.at_least
            price.at_least += kernels.mass_at(law, price.tried)
        else:
            return price.tried, price.beyond, price.excess
    price.tried = 0.0
    return kernels.quantile(law, chance)


@helper
def vol(price: Row) -> float:
    return float(price.vol)


@helper
def describe(price: Row, signal: Row) -> None:
    signal.scale, signal.shape, signal.inflation = _law(price).scale, price.nu, price.pi


@inlined_helper
def _law(price: Row) -> kernels.Distribution:
    law = price.law
    return kernels.Distribution(law[0], law[1], law[2], law[3], law[4], law[5], law[6], law[7])


@helper
def _set_theta(price: Row, theta: float) -> None:
    law = price.law
    price.theta, price.tried = theta, 0.0
    found, variance = kernels.distribution_at(theta, price.nu, price.pi)
    law[0], law[1], law[2], law[3], law[4], law[5], law[6], law[7] = found
    price.vol = math.sqrt(variance)
