"""This module fits `LogLaplace` by the chosen estimator, with the standard errors that belong to it."""

from functools import cached_property
from typing import Any

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Fit
from streamtick.models.estimation.inference import Covariance, scores_per_step
from streamtick.models.log_laplace import estimation, kernels, regression
from streamtick.models.log_laplace.estimation import DELTAS, Sample
from streamtick.models.parameters import flatten

_STEP = 1e-5
_BALANCED = 0.5  # in standard deviations: how nearly the count of large returns must be met


class MomentFit(Fit[Any]):
    """Its sandwich is that of the regression's equations and (3.4) together, with the threshold as given."""

    def __init__(
        self, model: Any, data: Floats, sample: Sample, size: float, tail: int, **details: Any
    ) -> None:
        super().__init__(model, data, True, **details)
        self._sample, self._size, self._tail = sample, size, tail
        self.maximises_loglik = False

    @cached_property
    def covariance(self) -> Covariance:
        estimates, terms = flatten(self.params), self._equations({})
        lacking = set(self._without_errors)
        if abs(terms[0].sum()) > _BALANCED * np.linalg.norm(terms[0]):  # no delta solves its equation
            lacking.add("delta")
        names = tuple(name for name in estimates if name not in lacking)
        if not names:
            return Covariance()
        rows = [list(estimates).index(name) for name in names]
        changes = scores_per_step(self._equations, estimates, dict.fromkeys(names, _STEP))
        influence = np.linalg.pinv(changes.sum(axis=2).T[rows] / _STEP) @ terms[rows]
        return Covariance(names, influence @ influence.T)

    def _equations(self, changed: dict[str, float]) -> Floats:
        """A row of terms with mean zero for each parameter."""
        delta, *coefficients = (flatten(self.params) | changed).values()
        returns, rows, proxies = self._sample
        log_vols = rows @ coefficients
        params = self._model.kernel_params._replace(delta=delta)
        probabilities = kernels.evaluate(params, self._tail, log_vols, self._size)
        if self._tail == kernels.LOG_ASYMPTOTIC_TAIL:
            probabilities = np.exp(np.minimum(probabilities, 300.0))
        return np.vstack(
            [(np.abs(returns) >= self._size) - probabilities, rows.T * (proxies[-len(rows) :] - log_vols)]
        )


def fit_returns(
    blank: Any, returns: Floats, held: dict[str, float], method: str, tail: str, sigmas: float
) -> Fit[Any]:
    """Estimate the parameters of a model like `blank`, as `LogLaplace.fit` describes."""
    params, lags = blank.kernel_params, len(blank.ar)
    names = [*list(flatten(blank.params))[1:], "delta"]
    positions = {names.index(name): value for name, value in held.items()}
    sample = estimation.sample_of(params, returns, lags)
    if method == "lasso":
        if held.keys() - {"delta"} or not lags:
            raise ValueError("the lasso needs at least one lag, and can hold only delta fixed")
        coefficients = regression.penalised_components(sample.rows, sample.proxies[lags:])
    else:
        coefficients = regression.yule_walker(sample.proxies, lags, positions)
    zeros = len(returns) - len(sample.proxies)
    notes = [f"{zeros:,} zeros were skipped: for returns on a grid, give its resolution."] if zeros else []
    if zeros:
        returns = returns[returns != 0]

    def model_at(coefficients: Floats, delta: float) -> Any:
        estimates = {"delta": delta, "intercept": coefficients[0], "ar": coefficients[1:]}
        return type(blank)(**estimates, **blank.settings)

    def at_a_limit(delta: float) -> list[str]:
        return [] if DELTAS[0] + _STEP < delta < DELTAS[-1] - _STEP else ["delta"]

    if method == "likelihood":
        start = np.append(coefficients, params.delta)
        point, converged = estimation.most_likely(params, returns, start, positions)
        model = model_at(point[:-1], point[-1])
        return Fit(model, returns, converged, fixed=held, without_errors=at_a_limit(point[-1]), notes=notes)

    log_vols, threshold = sample.rows @ coefficients, sigmas * float(returns.std(ddof=1))
    size = kernels.unrounded(params, threshold)
    if "delta" in held:
        delta = held["delta"]
    else:
        if tail == "exact":
            limits = DELTAS[0], DELTAS[-1]
            delta = estimation.exact_delta(params, log_vols, sample.returns, threshold, limits)
        else:
            surplus = estimation.asymptotic_surplus(params, log_vols, sample.returns, threshold)
            delta = estimation.larger_root(surplus)
        count = np.sum(np.abs(sample.returns) >= size)
        notes.append(f"delta matches the {tail} tail to the count of {sigmas:g}-sigma returns: {count:,}.")
    notes.append(f"Estimated by {method}, so the likelihood is not at its maximum.")
    return MomentFit(
        model_at(coefficients, delta),
        returns,
        sample,
        size,
        kernels.TAIL if tail == "exact" else kernels.LOG_ASYMPTOTIC_TAIL,
        fixed=held,
        without_errors=names if method == "lasso" else at_a_limit(delta),
        notes=notes,
    )
