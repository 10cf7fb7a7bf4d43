"""The score-driven Skellam variance."""

import math

from streamtick.engine.kernel.layout import Row
from streamtick.jit.compiled import helper
from streamtick.models.skellam import kernels
from streamtick.models.skellam.prior import prior


@helper
def start(price: Row, mean_log_size: float) -> None:
    price.omega, price.beta, price.alpha, price.pi = prior(mean_log_size)
    price.known_theta = kernels.bounded(price.omega / (1.0 - price.beta))


@helper
def step(price: Row, move: float) -> float:
    params = kernels.Params(price.omega, price.beta, price.alpha, price.pi)
    log_score, price.theta = kernels.step(params, price.theta, move)
    return log_score


@helper
def rewind(price: Row) -> None:
    price.theta = price.known_theta


@helper
def quantile(price: Row, chance: float) -> tuple[float, float, float]:
    return kernels.quantile(kernels.distribution_at(price.theta, price.pi)[0], chance)


@helper
def vol(price: Row) -> float:
    return math.sqrt(kernels.distribution_at(price.theta, price.pi)[1])


@helper
def describe(price: Row, signal: Row) -> None:
    signal.scale, signal.shape, signal.inflation = math.exp(0.5 * price.theta), math.nan, price.pi
