"""What the price models share whose only state is `theta`, a log scale that follows its score."""

import importlib
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from streamtick.engine.filters.base import ITERATIONS, Fields, Job, Outcome, worse_fit
from streamtick.engine.filters.price.models.base import PriceModel, constant_log_size
from streamtick.engine.state.layout import Row
from streamtick.jit.compiled import helper
from streamtick.models.estimation.optimise import Bounds

_RUNAWAY = 100.0


@helper
def mark(own: Row) -> None:
    own.known_theta = own.theta


class ScoreDriven(PriceModel):
    model: ClassVar[Any]
    """Its public class, in whose folder is a module `estimation`."""
    prior: ClassVar[Callable[[float], Any]]
    limits: ClassVar[Bounds]
    """Narrower than an offline fit's. A quiet window says little about tails or about the response to a
    shock, and a risk filter must not conclude from it that there are none."""

    def refit(self, job: Job) -> Outcome:
        estimation = importlib.import_module("..estimation", self.model.__module__)
        moves = job.window.astype(np.float64)
        params, reason = type(self).prior(constant_log_size(moves)), None
        if not job.constant:
            running = params._make(job.running[name] for name in params._fields)
            params = params._replace(**estimation.estimate(moves, running, self.limits, ITERATIONS).params)
            result = estimation.evaluate(params, moves)
            reason = worse_fit(result.loglik, estimation.evaluate(running, moves).loglik)
            if not result.contraction < 0:
                reason = "it is explosive: the scale would never forget a shock"
        model = self.model(*params)
        model.run(moves)
        forecast = model.forecast()
        if forecast.std() > _RUNAWAY * (1 + np.abs(moves).max()):
            reason = "it is explosive: the scale has run far beyond every move"
        if not math.isfinite(forecast.tail(0.999).es):
            reason = "it has no finite shortfall"
        return Outcome(model.params, reason, {**model.params, "known_theta": model.theta})

    def from_model(self, model: Any) -> Fields:
        return {**model.params, "known_theta": model.theta}

    def to_model(self, row: Row) -> Any:
        model = self.model(**{name: row[name] for name in ("omega", *self.limits)})
        model.theta = float(row["theta"])
        return model
