"""A price model: up and down ticks at two hidden log intensities, tracked by a Gaussian belief."""

import math
from typing import Any

import numpy as np

from streamtick.engine.filters.base import ITERATIONS, Fields, Job, Outcome, worse_fit
from streamtick.engine.filters.price.models.base import ModelSteps, PriceModel, constant_log_size
from streamtick.engine.state.layout import SHORT, Floats, Row, record_of
from streamtick.jit.compiled import helper
from streamtick.models import DynamicSkellam
from streamtick.models.distributions.integer import as_quantile
from streamtick.models.dynamic_skellam import kernels
from streamtick.models.dynamic_skellam.belief import Params, State, stationary
from streamtick.models.dynamic_skellam.prior import prior


@helper
def start(own: Row, mean_log_size: float) -> None:
    params = prior(mean_log_size)
    own.c, own.phi_up, own.phi_down, own.sigma_up, own.sigma_down, own.gamma, own.rho = params
    _store(stationary(params), own.known_belief)


@helper
def step(own: Row, move: float) -> float:
    log_score, belief = kernels.step(_params(own), _belief(own.belief), move)
    _store(belief, own.belief)
    return log_score


@helper
def mark(own: Row) -> None:
    _store(_belief(own.belief), own.known_belief)


@helper
def rewind(own: Row) -> None:
    _store(_belief(own.known_belief), own.belief)


@helper
def quantile(own: Row, side: int, target: float, last: float) -> tuple[float, float, float]:
    sign = kernels.UP if side == SHORT else kernels.DOWN
    return as_quantile(kernels.tail(_params(own), _belief(own.belief), 1.0 - target, sign), target)


@helper
def vol(own: Row) -> float:
    return math.sqrt(kernels.moments(_params(own), _belief(own.belief))[1])


@helper
def describe(own: Row, out: Row) -> None:
    belief = _belief(own.belief)
    out.mean = kernels.moments(_params(own), belief)[0]
    out.location = out.mean / (1.0 - own.gamma)
    out.scale, out.shape = math.sqrt(2.0 * math.exp(belief.level)), math.sqrt(belief.level_variance)
    out.inflation = own.gamma


@helper
def _params(own: Row) -> Params:
    return Params(own.c, own.phi_up, own.phi_down, own.sigma_up, own.sigma_down, own.gamma, own.rho)


@helper
def _belief(values: Floats) -> State:
    return State(values[0], values[1], values[2], values[3], values[4])


@helper
def _store(belief: State, values: Floats) -> None:
    values[0], values[1], values[2], values[3], values[4] = belief


class Dynamic(PriceModel):
    record = record_of(**dict.fromkeys(Params._fields, "f8"), belief="5f8", known_belief="5f8")
    steps = ModelSteps(start, step, mark, rewind, quantile, vol, describe)

    def refit(self, job: Job) -> Outcome:
        from streamtick.models.dynamic_skellam import estimation

        moves = job.window.astype(np.float64)
        params, running_loglik = prior(constant_log_size(moves)), -math.inf
        if not job.constant:
            running = Params._make(job.running[name] for name in Params._fields)
            running_loglik = float(estimation.run(running, moves)[0].sum())
            found = estimation.estimate(moves, running, estimation.ROLLING_LIMITS, ITERATIONS // 2)
            params = params._replace(**found.params)
        log_scores, belief = estimation.run(params, moves)
        reason = worse_fit(float(log_scores.sum()), running_loglik)
        return Outcome(params._asdict(), reason, {**params._asdict(), "known_belief": list(belief)})

    def from_model(self, model: Any) -> Fields:
        params = Params._make((model.c, *model.phi, *model.sigma, model.gamma, model.rho))
        return {**params._asdict(), "known_belief": list(stationary(params))}

    def to_model(self, row: Row) -> DynamicSkellam:
        model = DynamicSkellam.from_kernel(Params._make(row[name] for name in Params._fields))
        model.resume(State(*row["belief"])._asdict())
        return model
