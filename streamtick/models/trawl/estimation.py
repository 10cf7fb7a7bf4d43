"""This module estimates a trawl process by maximum pairwise likelihood, equation (3.3)."""

import math
from collections.abc import Mapping

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.estimation.newton import Slope, improve
from streamtick.models.estimation.optimise import Maximum, maximise, with_gradient
from streamtick.models.trawl.pairs import Pairs
from streamtick.models.trawl.prior import prior
from streamtick.models.trawl.process import BASES, Process, is_signed, joined
from streamtick.models.trawl.shapes import Shape
from streamtick.models.trawl.space import Space

_STEP = 1e-5


def by_moments(cells: Floats, dt: float, kind: type[Shape], *, poisson: bool) -> Process:
    """A start for counts, from the `prior`. The paper's moment estimator is in `moments`."""
    mean, size, rho = _prior_for(cells)
    return Process(mean, math.inf if poisson else size, kind.through(dt, rho))


def first_guess(cells: Floats, dt: float, basis: str, like: Shape, held: Mapping[str, float]) -> Process:
    """A start for any basis, and for a shape with as many parameters as `like`."""
    is_poisson = len(BASES[basis][0]) == 1
    mean, size, rho = _prior_for(cells - cells.min() if is_signed(basis) else cells)
    shape = like.similar(dt, rho).holding(held)
    if not is_signed(basis):
        return Process(mean, math.inf if is_poisson else size, shape)
    drift = float(cells.mean())
    total = max(float(cells.var()) / (1 if is_poisson else 2), 1.1 * abs(drift))
    means = (total + drift) / 2, (total - drift) / 2
    return joined([(mean, math.inf if is_poisson else mean) for mean in means], shape)


def climb(pairs: Pairs, space: Space) -> Maximum:
    """Maximise the pairwise likelihood. Only free coordinates are reported as on a bound."""
    ones = np.ones(len(space.first))
    loglik = with_gradient(lambda point: pairs.loglik(space.process_at(point)), space.bounds, _STEP * ones)
    scales = 0.5 / math.sqrt(np.count_nonzero(pairs.cells)) * ones
    best = maximise(loglik, space.first, space.bounds, scales)
    return best._replace(on_bounds=tuple(filter(space.is_free, best.on_bounds)))


def refine(pairs: Pairs, start: Process, overdispersion: tuple[float, float], gain: float) -> Process:
    """Improve on `start` by Newton's steps, until one would add less than `gain` to a full likelihood.

    The pairwise one counts each observation at every lag, and neighbours are alike, so it is divided by
    the square of the lags, which gives it about a full one's noise.
    """
    space, weights = Space(pairs, start, {}, overdispersion), pairs.repeats / pairs.lags**2

    def slope_at(point: Floats) -> Slope:
        here, *beside = (
            pairs.log_pairs(space.process_at(each)) for each in (point, *point + _STEP * np.eye(len(point)))
        )
        scores = (np.array(beside) - here) / _STEP
        weighted = scores * weights
        information = np.einsum("it,jt->ij", weighted, scores)
        return Slope(float(np.sum(weights * here)), weighted.sum(axis=1), lambda: information)

    best = improve(slope_at, space.first, space.bounds, gain)
    return start if best is None else space.process_at(best)


def _prior_for(cells: Floats) -> tuple[float, float, float]:
    return prior(len(cells), *(float(np.sum(x)) for x in (cells, cells**2, np.diff(cells) ** 2)))
