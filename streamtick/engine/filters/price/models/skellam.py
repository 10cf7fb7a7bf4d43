"""A price model: a Skellam distribution whose variance follows its score."""

import math
from typing import ClassVar

from streamtick.engine.filters.price.models.base import ModelSteps
from streamtick.engine.filters.price.models.score_driven import ScoreDriven, mark
from streamtick.engine.state.layout import Row, record_of
from streamtick.jit.compiled import helper
from streamtick.models import SkellamScale
from streamtick.models.skellam import kernels
from streamtick.models.skellam.prior import prior


@helper
def start(own: Row, mean_log_size: float) -> None:
    own.omega, own.beta, own.alpha, own.pi = prior(mean_log_size)
    own.known_theta = kernels.bounded(own.omega / (1.0 - own.beta))


@helper
def step(own: Row, move: float) -> float:
    params = kernels.Params(own.omega, own.beta, own.alpha, own.pi)
    log_score, own.theta = kernels.step(params, own.theta, move)
    return log_score


@helper
def rewind(own: Row) -> None:
    own.theta = own.known_theta


@helper
def quantile(own: Row, side: int, target: float, last: float) -> tuple[float, float, float]:
    return kernels.quantile(kernels.distribution_at(own.theta, own.pi)[0], target)


@helper
def vol(own: Row) -> float:
    return math.sqrt(kernels.distribution_at(own.theta, own.pi)[1])


@helper
def describe(own: Row, out: Row) -> None:
    out.scale, out.shape, out.inflation = math.exp(0.5 * own.theta), math.nan, own.pi


class Skellam(ScoreDriven):
    record = record_of(**dict.fromkeys((*kernels.Params._fields, "theta", "known_theta"), "f8"))
    steps = ModelSteps(start, step, mark, rewind, quantile, vol, describe)
    model, prior = SkellamScale, prior
    limits: ClassVar = {"beta": (0.9, 0.9995), "alpha": (0.002, 0.5), "pi": (0.0, 0.95)}
