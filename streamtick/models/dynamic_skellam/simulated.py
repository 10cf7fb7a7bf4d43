"""This module maximises a likelihood that is estimated by importance sampling."""

from collections.abc import Callable
from typing import NamedTuple

from streamtick.models import checks
from streamtick.models.checks import Floats
from streamtick.models.dynamic_skellam import nais
from streamtick.models.dynamic_skellam.kalman import System
from streamtick.models.dynamic_skellam.nais import ImportanceWeights
from streamtick.models.dynamic_skellam.sites import Observations, Sites
from streamtick.models.estimation.derivative_free import climb
from streamtick.models.estimation.optimise import Bounds, Maximum

_MOST_ROUNDS, _ITERATIONS_PER_ROUND = 12, 16
_TOLERANCE = 1e-4  # well below the error of the simulation
_SMALL_GAIN = 0.5  # a round that gains less has moved under a standard error, and its factors still suit


class Sampling(NamedTuple):
    seed: int
    draws: int
    points: int


class SimulatedLikelihood:
    """The likelihood at any point, with the importance factors of the point that it last focused on.

    With those and the random numbers held, it is smooth, and costs a fraction of fitting the factors anew.
    """

    def __init__(self, bind_at: Callable[[Floats], tuple[System, Observations]], sampling: Sampling) -> None:
        self._bind_at, self._sampling = bind_at, sampling
        self._sites: Sites | None = None
        checks.whole("seed", sampling.seed, 0)

    def focus(self, point: Floats) -> ImportanceWeights:
        self._sites = nais.fit_sites(*self._bind_at(point), self._sampling.points, self._sites)
        return self._sample(point)[0]

    def shares(self, point: Floats) -> Floats:
        return self._sample(point)[1]

    def maximise(self, bounds: Bounds, point: Floats) -> tuple[Maximum, ImportanceWeights]:
        """Alternate between maximising and refitting the importance factors."""
        weights = self.focus(point)
        for _ in range(_MOST_ROUNDS):
            best = climb(self.shares, bounds, point, _ITERATIONS_PER_ROUND, _TOLERANCE)
            arrived = best.converged and best.loglik - weights.loglik < _SMALL_GAIN
            point, weights = best.point, self.focus(best.point)
            if arrived:
                break
        return best._replace(loglik=weights.loglik, converged=arrived), weights

    def _sample(self, point: Floats) -> tuple[ImportanceWeights, Floats]:
        assert self._sites is not None
        seed, draws, _ = self._sampling
        return nais.sample(*self._bind_at(point), self._sites, draws, seed)


def note_on(weights: ImportanceWeights) -> str:
    return (
        f"The likelihood is simulated, to ±{weights.std_error:.2g}: {len(weights.log_weights):,} draws"
        f" are worth {weights.effective_draws:,.0f} of equal weight."
    )
