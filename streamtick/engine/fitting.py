"""One refit, as a worker does it: estimate from the running parameters, then judge the result.

A job carries all that it needs and touches no engine state, so any executor can run it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamtick.engine.kernel.extreme import RESOLUTION
from streamtick.engine.kernel.layout import ZIPF, Floats
from streamtick.engine.kernel.spread import HIGHEST_CELL
from streamtick.engine.presets import extreme_fields
from streamtick.engine.seasons import learn_profile
from streamtick.engine.views import spread_params
from streamtick.models import SkellamScale, ZipfScale
from streamtick.models.estimation.optimise import Bounds
from streamtick.models.infigarch.prior import prior as activity_prior
from streamtick.models.infigarch.weights import intercept_per_level, weights
from streamtick.models.trawl.grid import choose_grid
from streamtick.models.trawl.model import PAIR_LAGS, cells_of
from streamtick.models.trawl.shapes import Gamma
from streamtick.models.zipf.prior import prior as price_prior

ITERATIONS = 60

# Narrower than an offline fit's. A calm window says little about tails or about the response to a shock,
# and a risk filter must not conclude from it that there are none.
PRICE_LIMITS = {"beta": (0.9, 0.9995), "alpha": (0.02, 0.5), "nu": (2.5, 30.0), "pi": (-0.9, 0.95)}
SKELLAM_LIMITS = {"beta": (0.9, 0.9995), "alpha": (0.002, 0.5), "pi": (0.0, 0.95)}
ACTIVITY_LIMITS = {"alpha": (-1.0, 1.0), "beta": (0.0, 0.95), "d": (0.1, 0.9), "phi": (0.1, 200.0)}
SPREAD_OVERDISPERSION = (0.01, 50.0)

_ACTIVITY_FIELDS = ("alpha", "beta", "d", "phi", "level")
_LOGLIK_NOISE = 1e-3
_RUNAWAY = 100.0


@dataclass(frozen=True)
class Outcome:
    """What a refit came to."""

    params: dict[str, float] | None
    """As the public model names them."""
    reason: str | None = None
    """Why it was refused, if it was."""
    fields: dict[str, Any] = field(default_factory=dict)
    """The new values of the filter's record."""
    profile: Floats | None = None


@dataclass(frozen=True)
class Job:
    """A filter's window, and its record as it was when the fit was asked for."""

    filter: str
    window: NDArray[np.int32]
    running: dict[str, Any]
    bar_s: float
    phases: NDArray[np.int32]
    profile: Floats

    @property
    def constant(self) -> bool:
        """There is nothing to estimate then, and the prior's forecast is the sensible one."""
        return bool(self.window.min() == self.window.max())


def refit(job: Job) -> Outcome:
    if job.filter == "price":
        outcome = (_refit_zipf, _refit_skellam, _refit_dynamic_skellam)[job.running["family"]](job)
    else:
        outcome = {"activity": _refit_activity, "spread": _refit_spread, "extreme": _refit_extreme}[
            job.filter
        ](job)
    if not all(map(math.isfinite, (outcome.params or {}).values())):
        return Outcome(None, "the fit gave parameters that are not finite")
    return outcome


def _worse(loglik: float, running_loglik: float) -> str | None:
    if not math.isfinite(loglik):
        return "its likelihood is not finite"
    if loglik < running_loglik - _LOGLIK_NOISE:
        return f"it fits its window worse than the running parameters, by {running_loglik - loglik:.3g}"
    return None


def _mean_log_size(moves: Floats) -> float:
    """Of a constant window, with one move of a tick imagined in it if it is all zeros."""
    return max(math.log1p(abs(moves[0])), math.log(2) / len(moves))


def _refit_zipf(job: Job) -> Outcome:
    from streamtick.models.zipf import estimation

    return _refit_score_driven(job, ZipfScale, estimation, price_prior, PRICE_LIMITS)


def _refit_skellam(job: Job) -> Outcome:
    from streamtick.models.skellam import estimation, prior

    return _refit_score_driven(job, SkellamScale, estimation, prior.prior, SKELLAM_LIMITS)


def _refit_score_driven(job: Job, kind: Any, estimation: Any, prior: Any, limits: Bounds) -> Outcome:
    moves = job.window.astype(np.float64)
    params, reason = prior(_mean_log_size(moves)), None
    if not job.constant:
        running = params._make(job.running[name] for name in params._fields)
        params = params._replace(**estimation.estimate(moves, running, limits, ITERATIONS).params)
        result = estimation.evaluate(params, moves)
        reason = _worse(result.loglik, estimation.evaluate(running, moves).loglik)
        if not result.contraction < 0:
            reason = "it is explosive: the scale would never forget a shock"
    model = kind(*params)
    model.run(moves)
    forecast = model.forecast()
    if forecast.std() > _RUNAWAY * (1 + np.abs(moves).max()):
        reason = "it is explosive: the scale has run far beyond every move"
    if not math.isfinite(forecast.tail(0.999).es):
        reason = "it has no finite shortfall"
    return Outcome(model.params, reason, {**model.params, "known_theta": model.theta})


def _refit_dynamic_skellam(job: Job) -> Outcome:
    from streamtick.models.dynamic_skellam import estimation, prior

    moves = job.window.astype(np.float64)
    params, running_loglik = prior.prior(_mean_log_size(moves)), -math.inf
    if not job.constant:
        running = params._replace(**{name: job.running[name] for name in params._fields})
        running_loglik = float(estimation.run(running, moves)[0].sum())
        found = estimation.estimate(moves, running, estimation.ROLLING_LIMITS, ITERATIONS // 2)
        params = params._replace(**found.params)
    log_scores, belief = estimation.run(params, moves)
    reason = _worse(float(log_scores.sum()), running_loglik)
    return Outcome(params._asdict(), reason, {**params._asdict(), "known_belief": list(belief)})


def _refit_extreme(job: Job) -> Outcome:
    """By moments, which need no start and are never explosive, so there is no rival to compare with."""
    from streamtick.models.log_laplace import estimation

    law, ar, _ = estimation.refit(job.window.astype(np.float64), RESOLUTION)
    weights = {f"ar[{lag}]": weight for lag, weight in enumerate(ar.tolist())}
    params = {"delta": law.delta, "intercept": law.intercept, **weights}
    return Outcome(params, None, extreme_fields(law.delta, law.intercept, law.shape, ar))


def _refit_activity(job: Job) -> Outcome:
    from streamtick.models.infigarch.estimation import dispersion_by_moments, estimate
    from streamtick.models.infigarch.likelihood import Likelihood, point_of

    counts, lags = job.window.astype(np.float64), job.running["lags"]
    if job.constant:
        fields = dict(zip(_ACTIVITY_FIELDS, activity_prior(len(counts), counts.sum()), strict=True))
        profile, reason = np.ones_like(job.profile), None
    else:
        profile = learn_profile(counts, job.phases, len(job.profile))
        likelihood = Likelihood(counts, profile[job.phases], lags, poisson=False)
        running = {"eta": 1.0, **{name: job.running[name] for name in _ACTIVITY_FIELDS}}
        level = float(np.mean(counts / likelihood.mus))
        limits = {**ACTIVITY_LIMITS, "eta": (1.0, 1.0), "level": (level / 2, level * 2)}
        found = estimate(likelihood, running, limits, ITERATIONS).params
        before = Likelihood(counts, job.profile[job.phases], lags, poisson=False)
        reason = _worse(likelihood(point_of(found))[0], before(point_of(running | {"phi": found["phi"]}))[0])
        fields = {name: found[name] for name in _ACTIVITY_FIELDS}
        # The likelihood's own dispersion suits the bulk of the counts, and is breached twice as often.
        fields["phi"] = dispersion_by_moments(likelihood, found, ACTIVITY_LIMITS["phi"])
    psi = weights(lags, fields["alpha"], fields["beta"], fields["d"], 1.0)
    if psi.sum() >= 1 or psi.min() < 0:
        reason = "it is explosive: its weights are negative or sum to one"
    params = {"beta0": fields["level"] * intercept_per_level(fields["beta"], psi)}
    return Outcome(
        params | {name: float(fields[name]) for name in _ACTIVITY_FIELDS[:4]}, reason, fields, profile
    )


def _refit_spread(job: Job) -> Outcome:
    from streamtick.models.trawl.estimation import by_moments, estimate
    from streamtick.models.trawl.pairs import Pairs
    from streamtick.models.trawl.process import Process

    running, reason = job.running, None
    floor, unit = choose_grid(job.window, 0, len(job.window))
    cells = np.minimum(cells_of(job.window.astype(np.float64), floor, unit), HIGHEST_CELL)
    process = by_moments(cells, job.bar_s, Gamma, poisson=False)
    if not job.constant:
        pairs = Pairs(cells, job.bar_s, PAIR_LAGS)
        # On another grid the running parameters describe other counts: no use as a start or as a rival.
        same_grid = (floor, unit) == (running["floor"], running["unit"])
        if same_grid:
            shape = Gamma.with_exponent(running["H"], job.bar_s, running["rho"])
            process = Process(running["mean"], running["size"], shape)
        running_loglik = pairs.loglik(process) if same_grid else -math.inf
        process, _, _ = estimate(pairs, process, ITERATIONS, SPREAD_OVERDISPERSION)
        reason = _worse(pairs.loglik(process), running_loglik)
    assert isinstance(process.shape, Gamma)
    rho = min(max(float(process.shape.correlation(np.array(job.bar_s))), 1e-9), 1 - 1e-9)
    fields = {"mean": process.mean, "size": process.size, "rho": rho, "H": process.shape.H}
    grid = {"floor": floor, "unit": unit}
    return Outcome(spread_params(**fields, bar_s=job.bar_s) | grid, reason, fields | grid)


def rehearse() -> None:
    """Fit each filter once, so that a worker has compiled and imported everything before its first job."""
    window = np.arange(60, dtype=np.int32) ** 2 % 7 + 1
    running: dict[str, dict[str, Any]] = {
        "price": price_prior(1.0)._asdict() | {"family": ZIPF},
        "activity": dict(zip(_ACTIVITY_FIELDS, activity_prior(1.0, 3.0), strict=True)) | {"lags": 10},
        "spread": {"floor": 0, "unit": 1},
    }
    for name, record in running.items():
        refit(Job(name, window, record, 1.0, window % 2, np.ones(2)))
