"""This base class is a whole score-driven filter, to which a subclass adds the distribution."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.base import FORECAST_PATHS, Model, Seed
from streamtick.models.checks import Floats, Integers
from streamtick.models.distributions.integer import IntegerDistribution, Mixture

Simulator = Callable[[Floats], tuple[Floats, Floats]]
"""From a row of uniforms for each path: the moves, and each path's last theta."""

# The supremum in (10) is over these distances from the long-run level: close together where the score bends.
_STARTS = np.sinh(np.linspace(-4.0, 4.0, 41))
_STEP = 1e-5


class Invertibility(NamedTuple):
    """Whether a filter forgets where it started, so that its forecasts come to depend on the data alone."""

    contractions: Floats
    """After 1, 2, ... steps: the mean over the blocks of the greatest ``log |d theta / d start|``."""

    @property
    def order(self) -> int | None:
        """The fewest steps after which that is negative. None if it never is."""
        return int(np.argmax(self.contractions < 0)) + 1 if self.holds else None

    @property
    def holds(self) -> bool:
        return bool((self.contractions < 0).any())


class ScoreDriven(Model):
    """Moves in ticks, whose log scale follows ``theta' = omega + beta theta + alpha score``."""

    _kernels: ModuleType
    """Has the model's ``bounded``, ``step_once``, ``run`` and ``simulate``, which take `_plain`."""

    _plain: tuple[float, ...]
    theta: float

    omega = property(lambda self: self.params["omega"])
    beta = property(lambda self: self.params["beta"])
    alpha = property(lambda self: self.params["alpha"])
    pi = property(lambda self: self.params["pi"])

    @abstractmethod
    def _distribution_at(self, theta: float) -> IntegerDistribution: ...

    @abstractmethod
    def _scores(self, thetas: Floats, moves: Floats) -> Floats:
        """The score of each move at its theta."""

    @property
    def state(self) -> dict[str, Any]:
        return {"theta": self.theta}

    def resume(self, state: Mapping[str, Any]) -> None:
        self.theta = self._kernels.bounded(checks.parameter("theta", state["theta"]))

    def update(self, y: float) -> float:
        log_score, self.theta = self._kernels.step_once(self._plain, self.theta, checks.observation(y))
        return float(log_score)

    def run(self, ys: ArrayLike) -> Floats:
        moves = checks.series(ys)
        log_scores = np.empty(len(moves))
        self.theta = self._kernels.run(self._plain, self.theta, moves, log_scores)
        return log_scores

    def forecast(self, steps: int = 1) -> IntegerDistribution:
        """The one move `steps` ahead, not their sum. Beyond one step, a mixture over simulated scales."""
        return self._forecast(checks.whole("steps", steps, 1), self._simulate)

    def simulate(self, n: int, seed: Seed = None) -> Integers:
        return self._path(checks.whole("n", n, 0), seed, self._simulate)

    def news_impact(self, ys: ArrayLike) -> Floats:
        """The score that each of these moves would have if it came next. Theta moves by alpha times it."""
        moves = checks.series(ys)
        return self._scores(np.full(len(moves), self.theta), moves)

    def invertibility(self, ys: ArrayLike, orders: int = 300, blocks: int = 200) -> Invertibility:
        """Check that, on these moves, the filter forgets wherever it starts: the paper's condition (10).

        Args:
            ys: The moves.
            orders: The most steps to allow it.
            blocks: How many stretches of the moves to average over. They are evenly spaced.
        """
        moves = checks.series(ys)
        if checks.whole("orders", orders, 1) > len(moves):
            raise ValueError(f"too few observations: {orders} orders need as many, got {len(moves)}")
        omega, beta, alpha = self._plain[:3]
        limits = self._kernels.LEAST_THETA, self._kernels.MOST_THETA
        firsts = np.unique(np.linspace(0, len(moves) - orders, checks.whole("blocks", blocks, 1)).astype(int))
        thetas = np.tile(np.clip(omega / (1 - beta) + _STARTS, *limits), len(firsts))
        log_slopes, contractions = np.zeros(len(thetas)), np.empty(orders)
        for step in range(orders):
            nexts = np.repeat(moves[firsts + step], len(_STARTS))
            above, below = self._scores(thetas + _STEP, nexts), self._scores(thetas - _STEP, nexts)
            log_slopes += np.log(np.maximum(np.abs(beta + alpha * (above - below) / (2 * _STEP)), 1e-300))
            thetas = np.clip(omega + beta * thetas + alpha * (above + below) / 2, *limits)
            contractions[step] = log_slopes.reshape(len(firsts), -1).max(axis=1).mean()
        return Invertibility(contractions)

    def _forecast(self, steps: int, simulator: Simulator) -> IntegerDistribution:
        if steps == 1:
            return self._distribution_at(self.theta)
        rng = np.random.default_rng(0)
        thetas = [simulator(rng.random((FORECAST_PATHS // 100, steps - 1)))[1] for _ in range(100)]
        return Mixture(self._distribution_at, np.concatenate(thetas))

    def _path(self, n: int, seed: Seed, simulator: Simulator) -> Integers:
        return np.asarray(simulator(np.random.default_rng(seed).random((1, n)))[0][0], dtype=np.int64)

    def _simulate(self, uniforms: Floats) -> tuple[Floats, Floats]:
        moves, thetas = np.empty_like(uniforms), np.empty(len(uniforms))
        self._kernels.simulate(self._plain, self.theta, uniforms, moves, thetas)
        return moves, thetas
