"""What a price model must give the engine: a record of its state, compiled steps on it, and a refit.

The engine does the rest: the window of moves, calibration, horizons, alerts and saved state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamtick.engine.filters.base import Fields, Job, Outcome
from streamtick.engine.state.layout import Floats, Row


class ModelSteps(NamedTuple):
    """A price model's compiled functions. Each takes the model's record first. Moves are in ticks.

    The record has a *known* state beside the current one. It is from a point that no silence can take back,
    and the engine rebuilds the current state from it after a refit or an outage.
    """

    start: Callable[[Row, float], None]
    """Set the parameters and the known state to a prior, given the mean of ``log(1 + |move|)``."""
    step: Callable[[Row, float], float]
    """Take a move, and return the log of the probability that it had been given."""
    mark: Callable[[Row], None]
    """Make the current state the known one."""
    rewind: Callable[[Row], None]
    """Make the known state the current one."""
    quantile: Callable[[Row, int, float, float], tuple[float, float, float]]
    """Given a side, a breach probability and the last VaR as a hint: the next VaR, ``P(L > VaR)`` and
    ``E[max(L - VaR, 0)]``."""
    vol: Callable[[Row], float]
    """The standard deviation of the next move."""
    describe: Callable[[Row, Row], None]
    """Write the `scale`, `shape` and `inflation` of the signal's `law`, and any `location` and `mean`."""


class PriceModel(ABC):
    """One choice of ``--price-model``. It holds no state itself."""

    record: ClassVar[np.dtype[np.void]]
    steps: ClassVar[ModelSteps]
    uses_forecaster: ClassVar[bool] = False
    """Whether, with calibration on the bar clock, it only feeds the forecaster of the next move."""
    rehearsal: ClassVar[Fields | None] = None
    """As for a `Filter`."""

    @abstractmethod
    def refit(self, job: Job) -> Outcome:
        """Its `fields` are the parameters, and the known state at the end of the window."""

    def from_model(self, model: Any) -> Fields:
        """The same fields from its class in `streamtick.models`, if the registry names one."""
        raise ValueError("it takes no saved fit")

    def to_model(self, row: Row) -> Any:
        return None


def constant_log_size(moves: Floats) -> float:
    """What `start` takes, for a constant window. If it is all zeros, one move of a tick is imagined in it."""
    return max(math.log1p(abs(moves[0])), math.log(2) / len(moves))
