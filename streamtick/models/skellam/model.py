"""This module holds `SkellamScale`, the class that users filter, fit and simulate with."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.base import Published
from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Fit
from streamtick.models.estimation.outliers import moves_to_fit
from streamtick.models.parameters import Fixed, named_values
from streamtick.models.score_driven.distribution import TwoSided
from streamtick.models.score_driven.model import ScoreDriven
from streamtick.models.skellam import kernels


class SkellamDistribution(TwoSided):
    """Equation (12), at the log variance `theta`."""

    def __init__(self, theta: float, pi: float) -> None:
        self._shape = theta, pi

    def var(self) -> float:
        return kernels.distribution_at(*self._shape)[1]

    def _tail(self, level: float) -> tuple[float, float, float]:
        return kernels.tail_at(*self._shape, level) if level > 0.5 else super()._tail(level)

    def _describe(self, side: float, sizes: Floats) -> Floats:
        out = np.empty((3, len(sizes)))
        kernels.describe(*self._shape, sizes, out)
        return out


class SkellamScale(ScoreDriven):
    """Price moves, in ticks, with thin tails and a variance that follows the score.

    A move is the difference of two Poisson counts, with extra mass at zero, and the log variance moves as
    ``theta' = omega + beta theta + alpha score``. The score has no bound, so one jump can swell the variance
    for a long time: this is the benchmark that `ZipfScale` was made to beat.

    Args:
        omega: The intercept. The log variance starts at, and returns to, ``omega / (1 - beta)``.
        beta: The persistence per observation, between -1 and 1.
        alpha: The response to the score.
        pi: Zero inflation, from 0 to below 1.

    Attributes:
        theta: The log of the next move's variance before zero inflation, in squared ticks.

    >>> f = SkellamScale(omega=0.05, beta=0.98, alpha=0.06, pi=0.08)
    >>> round(f.update(-3), 4)
    -2.6253
    >>> f.forecast().tail(0.99).var
    8

    Equation (12) of Schoemaker, Lucas and Opschoor (2025), "Conditional fat tails and scale dynamics for
    intraday discrete price changes", Tinbergen Institute Discussion Paper 2025-039/III.
    """

    typical: ClassVar = {"omega": 0.05, "beta": 0.98, "alpha": 0.06, "pi": 0.08}
    variants: ClassVar = {"plain": {}, "no zero inflation": {"fixed": {"pi": 0}}}
    published = Published(kernels.published_logpmf, kernels.fill_published_sf)
    _kernels = kernels

    def __init__(self, omega: float, beta: float, alpha: float, pi: float = 0.0) -> None:
        self._plain = (
            checks.parameter("omega", omega),
            checks.parameter("beta", beta, -1, 1),
            checks.parameter("alpha", alpha),
            checks.parameter("pi", pi, 0, 1, "[)"),
        )
        self.theta = kernels.bounded(self.omega / (1 - self.beta))

    @property
    def params(self) -> dict[str, float]:
        return kernels.Params(*self._plain)._asdict()

    @classmethod
    def fit(cls, ys: ArrayLike, *, fixed: Fixed = None, clean: bool = False) -> Fit[SkellamScale]:
        """Estimate by maximum likelihood.

        Args:
            ys: Moves, in ticks.
            fixed: Values to hold parameters at. ``{"pi": 0}`` has no zero inflation.
            clean: First take out the prices that `outlying_prices` flags. That hides real jumps too.
        """
        from streamtick.models.skellam.estimation import estimate_afresh

        moves, notes = moves_to_fit(ys, clean)
        held = named_values(fixed, cls.typical)
        cls(**cls.typical | held)  # so that an impossible value is named
        params, converged, on_bounds = estimate_afresh(moves, held)
        return Fit(cls(**params), moves, converged, fixed=held, without_errors=on_bounds, notes=notes)

    def _distribution_at(self, theta: float) -> SkellamDistribution:
        return SkellamDistribution(theta, self._plain[3])

    def _scores(self, thetas: Floats, moves: Floats) -> Floats:
        scores = np.empty(len(moves))
        kernels.fill_scores(self._plain[3], thetas, moves, scores)
        return scores
