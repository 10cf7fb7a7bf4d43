"""This module gives a pairwise fit its standard errors, criteria and bootstrap: sections 3.2 and S4."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from streamtick.models import checks
from streamtick.models.base import Seed
from streamtick.models.checks import Floats
from streamtick.models.diagnostics import long_run_variance
from streamtick.models.estimation.fit import Fit
from streamtick.models.estimation.inference import Covariance, Curvature, curvature, scores_per_step
from streamtick.models.parameters import Parameters, flatten, nest
from streamtick.models.trawl import moments, simulation
from streamtick.models.trawl.estimation import climb, first_guess
from streamtick.models.trawl.pairs import Pairs
from streamtick.models.trawl.process import Process, is_signed, params_of
from streamtick.models.trawl.shapes import Shape
from streamtick.models.trawl.space import Space

_PATHS = _LEAST_LENGTH = 500  # the paper's B and N
_MEMORIES_IN_A_PATH = 50
_CELLS_AT_ONCE = 100_000
_ONE_DEVIATION = 0.6826894921
_STEP = 1e-4
_FLAT = 1e-6  # a slope of the moments so slight that they do not identify a parameter

_MOST_TERMS = 2e8  # in one evaluation of the likelihood, of which a fit takes some hundreds
_SIMULATED_PAIRS = 1e5  # what the standard errors cost, however short the series
_TERMS_PER_UNIT = {"skellam": 10, "delta-negbin": 50}  # of a value's size, against one for counts


class Found(NamedTuple):
    process: Process
    converged: bool
    on_bounds: tuple[str, ...] = ()


@dataclass(frozen=True)
class Estimator:
    """All that a fit was asked for, so that a bootstrap can do it again."""

    basis: str
    like: Shape
    held: Mapping[str, float]
    by_moments: bool

    def __call__(self, pairs: Pairs) -> Found:
        if self.by_moments:
            return Found(*moments.moment_estimate(pairs.cells, pairs.dt, pairs.lags, self.basis, self.like))
        space = Space(pairs, first_guess(pairs.cells, pairs.dt, self.basis, self.like, self.held), self.held)
        best = climb(pairs, space)
        return Found(space.process_at(best.point), best.converged, best.on_bounds)

    def params(self, process: Process) -> Parameters:
        if not any(name.startswith(("w[", "lam[")) for name in self.held):
            process = process._replace(shape=process.shape.in_order())
        params = params_of(self.basis, process)
        return nest(flatten(params) | dict(self.held), params)


class Bootstrap(NamedTuple):
    """The estimates from series that were simulated from a fit, which show how uncertain it is."""

    estimates: dict[str, Floats]
    """By flattened names, from each simulated series whose fit converged."""

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Percentile intervals."""
        tail = (1 - checks.parameter("level", level, 0, 1)) / 2
        return {
            name: (float(np.quantile(values, tail)), float(np.quantile(values, 1 - tail)))
            for name, values in self.estimates.items()
        }

    @property
    def std_errors(self) -> dict[str, float]:
        """Half the central 68% interval: a few estimates run off along a ridge, and swamp a variance."""
        return {name: (high - low) / 2 for name, (low, high) in self.intervals(_ONE_DEVIATION).items()}


class TrawlFit(Fit[Any]):
    """What `Trawl.fit` returns. Its likelihood is of pairs of observations, so compare fits by `clbic`.

    `degrees_of_freedom` is ``tr(V H^-1)``: far more than the parameters, since pairs overlap.
    """

    is_composite = True

    def __init__(
        self, observed: Floats, pairs: Pairs, estimator: Estimator, build: Callable[..., Any], errors: str
    ) -> None:
        _refuse_if_too_large(pairs, estimator.basis)
        self._pairs, self._estimator, self._errors = pairs, estimator, errors
        _, converged, self._on_bounds = found = estimator(pairs)
        model = build(**estimator.params(found.process))
        notes = [
            f"{model.basis} basis, {model.trawl} trawl; the likelihood is of pairs up to {pairs.lags} apart."
        ]
        if estimator.by_moments:
            notes.append("The estimates are by moments.")
        if model.process.shape.has_long_memory():
            notes.append("Under long memory no standard errors are known.")
        terms = partial(_pairwise, pairs)
        super().__init__(model, observed, converged, fixed=estimator.held, contributions=terms, notes=notes)
        self.maximises_loglik = not estimator.by_moments

    @cached_property
    def covariance(self) -> Covariance:
        """That of the coordinates, carried to the parameters."""
        if self._on_bounds or self._model.process.shape.has_long_memory():
            return Covariance()
        inner = self._moment_covariance() if self._estimator.by_moments else self._godambe_covariance()
        if len(inner.names) < max(len(self._free), 1):
            return Covariance()
        names = tuple(name for name in flatten(self.params) if name not in self.fixed)

        def values(process: Process) -> Floats:
            flat = flatten(params_of(self._model.basis, process))
            return np.array([flat[name] for name in names])

        slopes = self._slopes(values)
        return Covariance(names, slopes.T @ inner.matrix @ slopes)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """``V`` is the data's. One simulated from each candidate favours that which forgets soonest."""
        if self._curvature is None:
            return math.nan if self._free else 0.0
        return self._curvature.effective_parameters(self._observed_variance(self._curvature.scores))

    def bootstrap(self, replications: int = 200, seed: Seed = 0) -> Bootstrap:
        """Section S4.2: fit again to series simulated from these estimates. A shape's errors are skewed."""
        if self._model.process.shape.has_long_memory():
            raise ValueError(
                "under long memory the estimator's limit is unknown, so no bootstrap is justified"
            )
        rng, found = np.random.default_rng(seed), []
        for _ in range(checks.whole("replications", replications, 10)):
            with suppress(ValueError):  # a constant series, or moments that the model cannot have
                cells = checks.sample(self._simulate(rng, 1, self.nobs)[0])
                process, converged, _ = self._estimator(Pairs(cells, self._pairs.dt, self._pairs.lags))
                found += [flatten(self._estimator.params(process))] * converged
        if 2 * len(found) < replications:
            raise ValueError(f"only {len(found)} of {replications} simulated series could be fitted")
        return Bootstrap(
            {name: np.array([each[name] for each in found]) for name in found[0] if name not in self.fixed}
        )

    @cached_property
    def _space(self) -> Space:
        return Space(self._pairs, self._model.process, self._estimator.held)

    @cached_property
    def _point(self) -> dict[str, float]:
        return dict(zip(self._space.bounds, self._space.first.tolist(), strict=True))

    @cached_property
    def _free(self) -> dict[str, float]:
        free = filter(self._space.is_free, self._point)
        return {name: self._point[name] for name in free if name not in self._on_bounds}

    @cached_property
    def _curvature(self) -> Curvature | None:
        """The likelihood's curvature. On a flat ridge, it is in as many coordinates as the data pin down."""
        if not self.maximises_loglik:
            return None
        free = dict(self._free)
        while free and (around := curvature(partial(self._terms, self._pairs), free)) is None:
            free.popitem()
        return around if free else None

    def _godambe_covariance(self) -> Covariance:
        if (around := self._curvature) is None:
            return Covariance()
        if self._errors == "hac":
            return around.sandwich(self._observed_variance(around.scores))
        scores, paired = [], 0
        for cells in self._simulated_batches():
            pairs = Pairs(cells, self._pairs.dt, self._pairs.lags)
            scores.append(scores_per_step(partial(self._terms, pairs), self._free, around.steps))
            paired += len(pairs)
        return around.sandwich(np.atleast_2d(np.cov(np.hstack(scores))) * _PATHS * len(self._pairs) / paired)

    def _moment_covariance(self) -> Covariance:
        """Theorem S12.3. The basis meets its cumulants whatever the shape, so their weights do not matter."""
        model, lags = self._model, self._pairs.lags
        slopes = self._slopes(partial(moments.matched, dt=model.dt, lags=lags, basis=model.basis)).T
        influences = partial(moments.influences, process=model.process, lags=lags, basis=model.basis)
        if self._errors == "hac":
            variance = self._observed_variance(influences(self._pairs.cells)) / self.nobs**2
        else:
            batches = map(influences, self._simulated_batches())
            sums = [terms.sum(axis=2) / math.sqrt(terms.shape[2]) for terms in batches]
            variance = np.cov(np.hstack(sums)) / self.nobs
        orders = len(self._free) - len(model.process.shape.coordinates())
        units = np.r_[self._pairs.cells.std() ** np.arange(1, orders + 1), np.ones(len(slopes) - orders)]
        if np.linalg.matrix_rank(slopes / units[:, None], _FLAT) < len(self._free):
            return Covariance()
        gains = np.linalg.pinv(slopes / units[:, None]) / units
        return Covariance(tuple(self._free), gains @ variance @ gains.T)

    def _slopes(self, function: Callable[[Process], Floats]) -> Floats:
        """Its derivatives, with a row for each free coordinate."""
        steps = dict.fromkeys(self._free, _STEP)
        return scores_per_step(lambda changed: function(self._process_at(changed)), self._free, steps) / _STEP

    def _observed_variance(self, terms: Floats) -> Floats:
        return long_run_variance(terms, self._pairs.lags + round(self.nobs**0.5))

    def _simulated_batches(self) -> Iterator[Floats]:
        """Section S4.1. A path is long enough to forget its start, or else as long as the data."""
        memory = self._pairs.lags + float(self._model.autocorrelation(np.arange(self.nobs)).sum())
        length = min(self.nobs, max(_LEAST_LENGTH, round(_MEMORIES_IN_A_PATH * memory)))
        rng = np.random.default_rng(0)
        for batch in np.array_split(np.arange(_PATHS), min(_PATHS, 1 + _PATHS * length // _CELLS_AT_ONCE)):
            yield self._simulate(rng, len(batch), length)

    def _process_at(self, changed: dict[str, float]) -> Process:
        return self._space.process_at(np.array(list((self._point | changed).values())))

    def _terms(self, pairs: Pairs, changed: dict[str, float]) -> Floats:
        return pairs.contributions(self._process_at(changed))

    def _simulate(self, rng: np.random.Generator, paths: int, length: int) -> Floats:
        process, correlations = self._model.process, self._model.autocorrelation(np.arange(length + 2))
        series = [simulation.path(rng, None, process, correlations) for _ in range(paths)]
        return np.array(series, dtype=np.float64)


def _refuse_if_too_large(pairs: Pairs, basis: str) -> None:
    """A pair's probability is a sum with a term for each count that the two may share."""
    if is_signed(basis):
        size = math.sqrt(np.mean(pairs.cells**2))
        terms = _TERMS_PER_UNIT[basis] * size * max(pairs.distinct, _SIMULATED_PAIRS)
        cure = "take a constant from them, or divide and round them"
    else:
        terms = max(pairs.shared_terms(), pairs.cells.mean() * _SIMULATED_PAIRS)
        cure = "give a floor, or a larger unit"
    if terms > _MOST_TERMS:
        raise ValueError(
            f"the values are too large for a {basis} trawl, whose fit slows as they grow: they count from "
            f"{pairs.cells.min():,.0f} to {pairs.cells.max():,.0f}, and need {terms / _MOST_TERMS:,.1f} "
            f"times the work allowed, so {cure}"
        )


def _pairwise(pairs: Pairs, model: Any, _data: Floats) -> Floats:
    return pairs.contributions(model.process)
