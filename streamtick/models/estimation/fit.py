"""A `Fit` is the result of estimating a model. It can be tested, summarised, saved and loaded again."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from streamtick.models.base import Model
from streamtick.models.checks import Floats
from streamtick.models.diagnostics import HypothesisTest, chi_squared_test, long_run_variance
from streamtick.models.estimation import saving
from streamtick.models.estimation.inference import Covariance, Curvature, curvature
from streamtick.models.estimation.saving import Record, to_json
from streamtick.models.parameters import Parameters, flatten, named_values, nest

FittedModel = TypeVar("FittedModel", bound=Model)


class ConvergenceWarning(UserWarning):
    """An optimiser stopped before it reached a maximum."""


class Estimate(NamedTuple):
    params: dict[str, float]
    converged: bool
    on_bounds: tuple[str, ...] = ()
    """Parameters at a limit of their range, where a standard error means nothing."""


class Sampling(NamedTuple):
    """How a series was taken from ticks. Parameters mean nothing on another bar or grid."""

    bar_s: float | None
    """None on the tick clock."""
    tick_size: float


def log_scores(model: Model, data: Floats) -> Floats:
    return model.run(data)


class Fit(Generic[FittedModel]):
    """What a model's ``fit`` returns. `summary` shows the estimates, and `filter` gives the fitted model.

    Attributes:
        params: The estimates, by their names in the model's constructor.
        settings: The constructor's other arguments.
        loglik: The maximised log-likelihood.
        nobs: The number of observations that were scored.
        converged: Whether the optimiser reached a maximum. If not, there was a `ConvergenceWarning`.
        fixed: The flattened names, such as ``phi[0]``, of the parameters that were not estimated.
        notes: The lines that end the summary.
    """

    is_composite = False
    """Whether `loglik` counts observations more than once, so that its ratios are not chi-squared."""

    maximises_loglik = True

    sampling: Sampling | None = None
    """Known if ``streamtick fit`` took the series from ticks. The engine holds the fit to it."""

    def __init__(
        self,
        model: FittedModel,
        data: Floats,
        converged: bool,
        *,
        fixed: Collection[str] = (),
        without_errors: Collection[str] = (),
        contributions: Callable[[FittedModel, Floats], Floats] = log_scores,
        feed: Callable[[FittedModel, Floats], object] = log_scores,
        objective: Callable[[FittedModel, Floats], Floats] | None = None,
        nobs: int | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """For the models' own use.

        Args:
            model: At the estimates, having seen nothing.
            without_errors: The flattened names of parameters, beside the `fixed`, that get no standard error.
            contributions: Each observation's log-likelihood under a new model.
            objective: The terms that were maximised, if not those. Standard errors come from it.
            feed: Shows a new model the data.
            nobs: How many observations were scored, if not all.
        """
        self._describe(model, nobs or len(data), converged, fixed, notes)
        self._data, self._contributions, self._feed = data, objective or contributions, feed
        self.maximises_loglik = objective is None
        self._without_errors = {*fixed, *without_errors}
        self.loglik = float(contributions(self._model_at({}), data).sum())
        if not converged:
            warnings.warn(f"the {self.name} fit did not converge", ConvergenceWarning, stacklevel=3)

    def _describe(
        self, model: FittedModel, nobs: int, converged: bool, fixed: Collection[str], notes: Sequence[str]
    ) -> None:
        self._model, self.name = model, type(model).__name__
        self.params, self.settings = model.params, model.settings
        self.nobs, self.converged, self.fixed, self.notes = nobs, converged, tuple(fixed), tuple(notes)

    @cached_property
    def covariance(self) -> Covariance:
        """The sandwich estimate, by flattened names."""
        around = self._curvature
        return Covariance() if around is None else around.sandwich(long_run_variance(around.scores, 0))

    @property
    def std_errors(self) -> Parameters:
        """Shaped like `params`. NaN for a parameter that is fixed, on a bound or not identified."""
        return nest(dict.fromkeys(flatten(self.params), math.nan) | self.covariance.std_errors(), self.params)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The number of estimated parameters."""
        return float(len(flatten(self.params)) - len(self.fixed))

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * self.degrees_of_freedom - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Lower is better."""
        return math.log(self.nobs) * self.degrees_of_freedom - 2 * self.loglik

    @property
    def claic(self) -> float:
        """`aic` on the scale of the log-likelihood, as is usual for a composite one. Higher is better."""
        return -self.aic / 2

    @property
    def clbic(self) -> float:
        """`bic` on that scale. Higher is better."""
        return -self.bic / 2

    def wald(self, hypothesis: Mapping[str, Any]) -> HypothesisTest:
        """Test that some parameters have the given values, which must not be limits of their range."""
        values, estimates = named_values(hypothesis, self.params, "the hypothesis"), flatten(self.params)
        names, matrix = self.covariance
        if not values:
            raise ValueError("the hypothesis must give at least one parameter a value")
        if lacking := [name for name in values if name not in names]:
            raise ValueError(f"a Wald test needs a standard error, and {lacking[0]} has none")
        rows = [names.index(name) for name in values]
        gaps = np.array([estimates[name] - value for name, value in values.items()])
        return chi_squared_test(float(gaps @ np.linalg.solve(matrix[np.ix_(rows, rows)], gaps)), len(rows))

    def likelihood_ratio(self, restricted: "Fit[Any]") -> HypothesisTest:
        """Test a special case of this model, fitted to the same data with `fixed` or lower orders."""
        if self.is_composite or restricted.is_composite:
            raise ValueError("a ratio of pairwise likelihoods is not chi-squared: use wald, aic or bic")
        if not (self.maximises_loglik and restricted.maximises_loglik):
            raise ValueError("a likelihood ratio needs fits by maximum likelihood, not by moments: use wald")
        if (restricted.name, restricted.nobs) != (self.name, self.nobs):
            raise ValueError(f"the restricted fit must be a {self.name} of the same {self.nobs} observations")
        restrictions = round(self.degrees_of_freedom - restricted.degrees_of_freedom)
        if restrictions < 1:
            raise ValueError("the restricted fit must estimate fewer parameters than this one")
        return chi_squared_test(max(2 * (self.loglik - restricted.loglik), 0.0), restrictions)

    def filter(self, *, fresh: bool = False) -> FittedModel:
        """A new filter with these parameters. Unless `fresh`, it has seen the data, ready to forecast."""
        model = copy.deepcopy(self._model)
        if not fresh:
            self._catch_up(model)
        return model

    def summary(self) -> str:
        """A table of the estimates."""
        outcome = "converged" if self.converged else "DID NOT CONVERGE"
        estimates, errors = flatten(self.params), self.covariance.std_errors()
        width = max(8, *map(len, estimates))
        lines = [
            f"{self.name}: {self.nobs:,} observations, log-likelihood {self.loglik:,.2f}, {outcome}",
            f"{'':{width}}{'estimate':>14}{'std. error':>14}",
        ]
        for name, value in estimates.items():
            error = f"{errors[name]:.3g}" if name in errors else "fixed" if name in self.fixed else "-"
            lines.append(f"{name:{width}}{value:>14.6g}{error:>14}")
        if math.isfinite(self.aic):
            composite = f"; CLAIC {self.claic:,.2f}, CLBIC {self.clbic:,.2f}" if self.is_composite else ""
            lines.append(f"AIC {self.aic:,.2f}, BIC {self.bic:,.2f}{composite}")
        if estimates.keys() - errors.keys() - set(self.fixed):
            lines.append("-: on a bound, not identified, or with no known standard error.")
        return "\n".join([*lines, *self.notes])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `load_fit` opens, in this release or any later one. The data are not in it."""
        record = Record(
            format=saving.FORMAT,
            version=saving.VERSION,
            model=self.name,
            settings=to_json(self.settings),
            params=to_json(self.params),
            std_errors=to_json(self.std_errors),
            fixed=list(self.fixed),
            nobs=self.nobs,
            loglik=to_json(self.loglik),
            degrees_of_freedom=to_json(self.degrees_of_freedom),
            is_composite=self.is_composite,
            converged=bool(self.converged),
            notes=list(self.notes),
            covariance_names=list(self.covariance.names),
            covariance=to_json(self.covariance.matrix),
            state=to_json(self.filter().state),
            maximises_loglik=self.maximises_loglik,
            sampling=saving.SavedSampling(*self.sampling) if self.sampling else None,
        )
        saving.write_record(record, path)

    def __repr__(self) -> str:
        return f"Fit({self._model!r}, loglik={self.loglik:.2f}, converged={self.converged})"

    @cached_property
    def _curvature(self) -> Curvature | None:
        free = {name: x for name, x in flatten(self.params).items() if name not in self._without_errors}
        return curvature(lambda changed: self._contributions(self._model_at(changed), self._data), free)

    def _catch_up(self, model: FittedModel) -> None:
        self._feed(model, self._data)

    def _model_at(self, changed: dict[str, float]) -> FittedModel:
        params = nest(flatten(self.params) | changed, self.params)
        return type(self._model)(**{**self.settings, **params})


class SavedFit(Fit[Model]):
    """A fit without its data: all that depends on them was worked out before it was saved."""

    def __init__(self, record: Record) -> None:
        model = saving.model_from(record.model, {**record.settings, **record.params})
        self._describe(model, record.nobs, record.converged, record.fixed, record.notes)
        self.loglik, self.is_composite = _number(record.loglik), record.is_composite
        self.maximises_loglik = record.maximises_loglik
        if record.sampling:
            self.sampling = Sampling(record.sampling.bar_s, record.sampling.tick_size)
        self.degrees_of_freedom = _number(record.degrees_of_freedom)
        names = tuple(record.covariance_names)
        matrix = np.array(record.covariance, float).reshape(len(names), len(names))
        self.covariance = Covariance(names, matrix)
        self._state = saving.from_json(record.state)
        self.filter()  # so that a damaged state is refused now

    def _catch_up(self, model: Model) -> None:
        model.resume(self._state)


def load_fit(path: str | os.PathLike[str]) -> Fit[Any]:
    """Open what `Fit.save` wrote. A file that is not that raises `ValueError`."""
    try:
        return SavedFit(saving.read_record(path))
    except (msgspec.DecodeError, KeyError, TypeError, ValueError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a usable saved fit: {reason}") from None


def _number(value: float | str | None) -> float:
    return math.nan if value is None else float(value)
