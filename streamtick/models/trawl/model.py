"""This module holds `Trawl`, the class that users filter, fit and simulate with."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.base import Model, Seed
from streamtick.models.checks import LARGEST, Floats, Integers
from streamtick.models.distributions.integer import IntegerDistribution
from streamtick.models.parameters import Fixed, Parameters, named_values
from streamtick.models.trawl import kernels, signed, simulation
from streamtick.models.trawl.distribution import SignedDistribution, TrawlDistribution
from streamtick.models.trawl.grid import choose_grid
from streamtick.models.trawl.process import BASES, is_signed, process_of
from streamtick.models.trawl.shapes import SHAPES, Superposed

if TYPE_CHECKING:
    from streamtick.models.trawl.fit import TrawlFit

PAIR_LAGS = 10

_NOTHING_YET = -1.0  # to the kernels of counts
_TYPICAL_FORM: dict[str, Any] = {"basis": "negbin", "trawl": "gamma", "dt": 5}
_VARIANTS: dict[str, dict[str, Any]] = {
    f"{basis} {trawl}": {"basis": basis, "trawl": trawl}
    for basis in ("poisson", "negbin")
    for trawl in ("exp", "ig", "gamma")
}


class Trawl(Model):
    """Counts, such as a spread in ticks, whose distribution and autocorrelation are chosen separately.

    A forecast conditions on the last observation alone, as the paper's Proposition 4.1 does.

    Args:
        basis: For counts ``poisson`` (``nu``) or ``negbin`` (``m``, ``p``). For both signs ``skellam``
            (``psi_up``, ``psi_down``) or ``delta-negbin`` (``m_up``, ``p_up``, ``m_down``, ``p_down``).
        trawl: ``exp`` (``lam``), ``ig`` (``delta``, ``gamma``), ``gamma`` (``H``, ``alpha``), ``supexp``
            (weights ``w``, of which the last may be left out, and rates ``lam``) or ``gig`` (``delta``,
            ``gamma``, ``order``).
        dt: The time between observations, in whatever unit the rates are per.
        floor: For counts, the least observation. The count is ``(y - floor) / unit``, rounded up.
        unit: The step between observations.
        **params: Those of the basis and the trawl.

    >>> f = Trawl("negbin", "gamma", dt=1 / 12, m=7.72, p=0.6675, H=1.72, alpha=0.8)
    >>> _ = f.update(20)
    >>> round(f.forecast(1).mean(), 2), round(f.forecast(60).mean(), 2)
    (18.0, 7.63)

    Bennedsen, Lunde, Shephard and Veraart (2023), "Inference and forecasting for continuous-time
    integer-valued trawl processes".
    """

    observes = "spread"
    typical: ClassVar = _TYPICAL_FORM | {"floor": 1, "m": 0.05, "p": 0.6, "H": 1.7, "alpha": 48}
    variants = _VARIANTS

    def __init__(
        self, basis: str, trawl: str, dt: float, *, floor: int = 0, unit: int = 1, **params: Any
    ) -> None:
        self.basis, self.trawl = checks.choice("basis", basis, BASES), checks.choice("trawl", trawl, SHAPES)
        names = [*_names(basis), *(field.name for field in fields(SHAPES[trawl]))]
        if set(params) != set(names):
            given = ", ".join(params) or "none"
            raise ValueError(f"a {basis} basis with a {trawl} trawl takes {', '.join(names)}, got {given}")
        self.dt = checks.parameter("dt", dt, 0)
        self.floor, self.unit = checks.whole("floor", floor, 0), checks.whole("unit", unit, 1)
        if is_signed(basis) and (self.floor, self.unit) != (0, 1):
            raise ValueError(f"floor and unit are for counts, and a {basis} basis has both signs")
        shape = SHAPES[trawl].checked(params)
        self._params = {name: _checked(name, params[name]) for name in _names(basis)} | asdict(shape)
        self.process = process_of(basis, self._params, shape)
        self._least = -LARGEST if is_signed(basis) else self.floor
        self._rho = float(self.autocorrelation(1))
        self._now: int | None = None

    @classmethod
    def example_arguments(cls, changes: Mapping[str, Any], on_ticks: bool) -> dict[str, Any]:
        """Another basis or trawl has other parameters, which the user must then give."""
        is_typical = all(changes.get(key, cls.typical[key]) == cls.typical[key] for key in ("basis", "trawl"))
        return {**(cls.typical if is_typical else _TYPICAL_FORM), **changes}

    @classmethod
    def options_for_ticks(cls, values: Floats, bar_s: float | None) -> dict[str, Any]:
        floor, unit = choose_grid(values.astype(np.int64), 0, len(values))
        return {"dt": bar_s, "floor": floor, "unit": unit}

    @property
    def params(self) -> Parameters:
        return dict(self._params)

    @property
    def settings(self) -> dict[str, Any]:
        grid = {} if (self.floor, self.unit) == (0, 1) else {"floor": self.floor, "unit": self.unit}
        return {"basis": self.basis, "trawl": self.trawl, "dt": self.dt, **grid}

    @property
    def state(self) -> dict[str, Any]:
        return {"last": None if self._now is None else self.floor + self.unit * self._now}

    def resume(self, state: Mapping[str, Any]) -> None:
        self._now = None
        if state["last"] is not None:
            self.update(state["last"])

    def autocorrelation(self, steps: ArrayLike) -> Any:
        """The correlation of observations `steps` apart."""
        return self.process.shape.correlation(self.dt * np.abs(np.asarray(steps, dtype=np.float64)))

    def update(self, y: float) -> float:
        value, (mean, size, _, down) = checks.observation(y, self._least), self.process
        if down is not None:
            return float(self.run([value])[0])
        before = _NOTHING_YET if self._now is None else float(self._now)
        self._now = kernels.cell_of(int(value), self.floor, self.unit)
        return kernels.log_transition(before, float(self._now), mean, size, self._rho)

    def run(self, ys: ArrayLike) -> Floats:
        cells, (mean, size, _, down) = self._cells(checks.series(ys, self._least)), self.process
        if not len(cells):
            return cells
        befores = np.r_[math.nan if self._now is None else self._now, cells[:-1]]
        if down is None:
            log_scores = np.empty(len(cells))
            kernels.fill_log_transitions(
                np.nan_to_num(befores, nan=_NOTHING_YET), cells, mean, size, self._rho, log_scores
            )
        else:
            log_scores = signed.log_transitions(befores, cells, (mean, size), down, self._rho)
        self._now = int(cells[-1])
        return log_scores

    def forecast(self, steps: int = 1) -> IntegerDistribution:
        """The observation `steps` ahead, exactly. Before any observation, the marginal distribution."""
        steps, (mean, size, _, down) = checks.whole("steps", steps, 1), self.process
        rho = 0.0 if self._now is None else float(self.autocorrelation(steps))
        if down is None:
            return TrawlDistribution(self._now or 0, mean, size, rho, self.floor, self.unit)
        return SignedDistribution(self._now, (mean, size), down, rho)

    def simulate(self, n: int, seed: Seed = None) -> Integers:
        """Draw the next `n` observations given the last, exactly: with no burn-in and no cut to the trawl."""
        correlations = self.autocorrelation(np.arange(checks.whole("n", n, 0) + 2))
        cells = simulation.path(np.random.default_rng(seed), self._now, self.process, correlations)
        return self.floor + self.unit * cells

    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        dt: float = 1.0,
        basis: str = "negbin",
        trawl: str = "gamma",
        lags: int = PAIR_LAGS,
        *,
        floor: int = 0,
        unit: int = 1,
        components: int = 2,
        fixed: Fixed = None,
        method: Literal["pairwise", "moments"] = "pairwise",
        errors: Literal["simulation", "hac"] = "simulation",
    ) -> TrawlFit:
        """Maximise the likelihood of all pairs up to `lags` apart. That pairwise likelihood is ``loglik``.

        Args:
            components: The number of exponentials in a ``supexp`` trawl.
            fixed: Values to hold parameters at.
            method: ``moments`` matches autocorrelations and cumulants instead, and is less accurate.
            errors: Where the variance of the scores or the moments comes from: 500 series simulated from the
                fit, or the data by Newey and West's estimate, which is noisier but allows a wrong model.
        """
        from streamtick.models.trawl.fit import Estimator, TrawlFit
        from streamtick.models.trawl.pairs import Pairs

        dt, kind = checks.parameter("dt", dt, 0), SHAPES[checks.choice("trawl", trawl, SHAPES)]
        components = checks.whole("components", components, 1)
        like = Superposed.through(dt, 0.5, components) if kind is Superposed else kind.through(dt, 0.5)
        params = dict.fromkeys(_names(checks.choice("basis", basis, BASES)), 0.5) | asdict(like)
        typical, held = cls(basis, trawl, dt, floor=floor, unit=unit, **params), named_values(fixed, params)
        for name in held.keys() & _names(basis):
            _checked(name, held[name])
        by_moments = checks.choice("method", method, ("pairwise", "moments")) == "moments"
        if by_moments and held:
            raise ValueError("the moment estimator cannot hold parameters fixed")

        observed = checks.sample(x, typical._least)
        if checks.whole("lags", lags, len(like.coordinates())) >= len(observed):
            raise ValueError(f"too few observations: pairs {lags} apart need more, got {len(observed)}")
        return TrawlFit(
            observed,
            Pairs(checks.sample(typical._cells(observed)), dt, lags),
            Estimator(basis, like, held, by_moments),
            partial(cls, **typical.settings),
            checks.choice("errors", errors, ("simulation", "hac")),
        )

    @classmethod
    def select(
        cls,
        x: ArrayLike,
        dt: float = 1.0,
        bases: Sequence[str] | None = None,
        trawls: Sequence[str] = ("exp", "ig", "gamma"),
        criterion: Literal["claic", "clbic"] = "clbic",
        **options: Any,
    ) -> list[TrawlFit]:
        """Fit each basis with each trawl, and return the fits, best first. `options` are those of `fit`.

        The bases are by default the two for counts, or if any value is negative the two for both signs.
        """
        checks.choice("criterion", criterion, ("claic", "clbic"))
        if options.get("method") == "moments":
            raise ValueError(
                "the criteria need a maximum of the pairwise likelihood, so not method='moments'"
            )
        if bases is None:
            bases = [name for name in BASES if is_signed(name) == (checks.sample(x).min() < 0)]
        fits = [
            cls.fit(x, dt, *names, **options)
            for names in itertools.product(np.ravel(bases).tolist(), np.ravel(trawls).tolist())
        ]
        return sorted(fits, key=lambda fit: np.nan_to_num(-getattr(fit, criterion), nan=math.inf))

    def _cells(self, values: Floats) -> Floats:
        return values if is_signed(self.basis) else cells_of(values, self.floor, self.unit)


def cells_of(values: Floats, floor: int, unit: int) -> Floats:
    """`kernels.cell_of`, for an array."""
    return np.maximum(np.ceil((values - floor) / unit), 0.0)


def _names(basis: str) -> list[str]:
    return list(itertools.chain(*BASES[basis]))


def _checked(name: str, value: float) -> float:
    return checks.parameter(name, value, 0, 1 if name in ("p", "p_up", "p_down") else math.inf)
