"""What the price models share whose only state is `theta`, a log scale that follows its score."""

import importlib
import math
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np

from streamtick.engine.filters.base import WORTHWHILE_GAIN, Fields, Job, Outcome, worse_fit
from streamtick.engine.filters.price.models.base import PriceModel, constant_log_size
from streamtick.engine.state.layout import Row
from streamtick.jit.compiled import helper
from streamtick.models.estimation.optimise import Bounds
from streamtick.models.score_driven.estimation import refine
from streamtick.models.score_driven.gradient import Evaluation

_RUNAWAY = 100.0
_FORGOTTEN = 40.0  # a start whose weight has shrunk by e to this power no longer shows in a float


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
        passes: dict[str, Evaluation] = {}

        def evaluate(params: Iterable[float]) -> Evaluation:
            """Each pass is made once, though the optimiser's coordinates round the parameters."""
            if (key := " ".join(f"{value:.12g}" for value in params)) not in passes:
                passes[key] = estimation.evaluate(params, moves)
            return passes[key]

        params, reason, remembered = type(self).prior(constant_log_size(moves)), None, len(moves)
        if not job.constant:
            running = params._make(job.running[name] for name in params._fields)
            found = refine(evaluate, running._asdict(), self.limits, estimation.LEVELS, WORTHWHILE_GAIN)
            params = params._replace(**found)
            result = evaluate(params)
            reason = worse_fit(result.loglik, evaluate(running).loglik)
            if result.contraction < 0:
                remembered = math.ceil(_FORGOTTEN / -result.contraction)
            else:
                reason = "it is explosive: the scale would never forget a shock"
        model = self.model(*params)
        model.run(moves[-remembered:])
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
