"""The state of the activity filter, its refit, and the ways to and from `Infigarch`."""

import math
from typing import Any, ClassVar

import numpy as np

from streamtick.config import Config
from streamtick.engine.filters.activity import bar, forecaster
from streamtick.engine.filters.activity.seasons import learn_profile
from streamtick.engine.filters.base import (
    ITERATIONS,
    WORTHWHILE_GAIN,
    Array,
    Fields,
    Filter,
    FilterState,
    Job,
    Outcome,
    Steps,
    fields_of,
    require,
    ring_capacity,
    worse_fit,
)
from streamtick.engine.risk import calibration, thresholds
from streamtick.engine.state.layout import FIRST_PRICE, NOW, Rows, assign, record_of
from streamtick.models import Infigarch
from streamtick.models.infigarch.prior import prior
from streamtick.models.infigarch.weights import intercept_per_level, weights
from streamtick.ticks import DAY

LIMITS = {"alpha": (-1.0, 1.0), "beta": (0.0, 0.95), "d": (0.1, 0.9), "phi": (0.1, 200.0)}

_OF_CLOSES = {"alpha": -0.1, "beta": 0.65, "d": 0.16, "phi": LIMITS["phi"][1]}
"""For a feed of one price a bar, whose counts say only whether it moved. Fits of them end near here."""

_PARAMETERS = (*LIMITS, "level")
_MOST_BARS_IN_A_PROFILE = 86_400

_TRUSTING = (0.0, 0.0, 0.0, 0.0, 0.2, 0.0, 0.0)
"""The calibration's first weights. The forecast already widens after a breach, so they add little."""


def _period(config: Config) -> int:
    """The length of the time-of-day profile: the bars in a day, or one."""
    bars, remainder = divmod(DAY, config.schedule("activity").bar)
    return bars if config.activity_seasonal and not remainder and bars <= _MOST_BARS_IN_A_PROFILE else 1


def _capacity(config: Config) -> int:
    return ring_capacity(config, "activity", config.activity_lags)


def _prior(count: float, total: float) -> Fields:
    return dict(zip(_PARAMETERS, prior(count, total), strict=True))


class Activity(Filter):
    record = record_of(**dict.fromkeys(_PARAMETERS, "f8"), lags="i8", period="i8")
    arrays: ClassVar = {
        "weights": Array(np.float64, lambda config: (config.activity_lags,)),
        "history": Array(np.float64, lambda config: (config.activity_lags,)),
        "profile": Array(np.float64, lambda config: (_period(config),)),
        "phases": Array(np.int32, lambda config: (_capacity(config),)),  # each count's bar of the day
        "forecasters": Array(forecaster.FORECASTER, lambda config: (2,)),  # [NOW | KEPT]
    }
    outputs = record_of(count="i8", intensity="f8")
    steps = Steps(bar.close, bar.publish, bar.refresh, bar.check_bounds, bar.copy_learned)
    starts_on = FIRST_PRICE
    in_ticks = None
    rehearsal: ClassVar = _prior(1.0, 3.0) | {"lags": 10, "phases": np.arange(60) % 2, "profile": np.ones(2)}

    def capacity(self, config: Config, name: str) -> int:
        return _capacity(config)

    def begin(self, own: FilterState) -> None:
        assign(own.record, lags=own.config.activity_lags, period=_period(own.config))
        own.array("profile")[:] = 1.0
        forecaster.begin(own.array("forecasters")[NOW])
        thresholds.start(own.gauge, 1.2, 0.3)

    def calibrators(self, config: Config) -> Rows:
        return calibration.new_tracks(config.levels, _TRUSTING)

    def running(self, own: FilterState) -> Fields:
        profile = own.array("profile")[: own.record["period"]].copy()
        return fields_of(own.record) | {"phases": own.window(own.array("phases")), "profile": profile}

    def refit(self, job: Job) -> Outcome:
        from streamtick.models.infigarch.estimation import dispersion_by_moments, refine
        from streamtick.models.infigarch.likelihood import Likelihood, point_of

        counts = job.window.astype(np.float64)
        lags, phases, old_profile = (job.running[name] for name in ("lags", "phases", "profile"))
        if job.constant:
            fields, profile, reason = _prior(len(counts), counts.sum()), np.ones_like(old_profile), None
        elif counts.max() == 1:
            fields = _prior(len(counts), counts.sum()) | _OF_CLOSES
            profile, reason = learn_profile(counts, phases, len(old_profile)), None
        else:
            profile = learn_profile(counts, phases, len(old_profile))
            likelihood = Likelihood(counts, profile[phases], lags, poisson=False)
            running = {"eta": 1.0, **{name: job.running[name] for name in _PARAMETERS}}
            level = float(np.mean(counts / likelihood.mus))
            limits = {**LIMITS, "eta": (1.0, 1.0), "level": (level / 2, level * 2)}
            found = refine(likelihood, running, limits, ITERATIONS, WORTHWHILE_GAIN)
            before = Likelihood(counts, old_profile[phases], lags, poisson=False)
            running_loglik = before(point_of(running | {"phi": found["phi"]}))[0]
            reason = worse_fit(likelihood(point_of(found))[0], running_loglik)
            fields = {name: found[name] for name in _PARAMETERS}
            # The likelihood's own dispersion suits the bulk of the counts, and is breached twice as often.
            fields["phi"] = dispersion_by_moments(likelihood, found, LIMITS["phi"])
        psi = weights(lags, fields["alpha"], fields["beta"], fields["d"], 1.0)
        if psi.sum() >= 1 or psi.min() < 0:
            reason = "it is explosive: its weights are negative or sum to one"
        params = {"beta0": fields["level"] * intercept_per_level(fields["beta"], psi)}
        return Outcome(
            params | {name: fields[name] for name in LIMITS}, reason, fields | {"profile": profile}
        )

    def adopt(self, own: FilterState, fields: Fields, count: int) -> None:
        assign(own.record, **{name: fields[name] for name in _PARAMETERS})
        own.array("profile")[: own.record["period"]] = fields["profile"]

    def from_model(self, model: Any, config: Config) -> Fields:
        is_plain = np.ndim(model.alpha) == np.ndim(model.beta) == 0 and model.eta == 1
        require(is_plain, "the orders (1, d, 1) and eta=1")
        require("seasonal" not in model.settings, "no seasonal profile, since it learns its own by the clock")
        require(
            model.lags == config.activity_lags, f"the setting activity_lags to be the fit's {model.lags:,}"
        )
        level = model.beta0 / intercept_per_level(model.beta, model.psi)
        shape = {"alpha": model.alpha, "beta": model.beta, "d": model.d, "phi": model.phi or math.inf}
        return shape | {"level": level, "profile": 1.0}

    def to_model(self, own: FilterState) -> Infigarch:
        row, instrument = own.record, own.state.instruments[own.slot]
        lags, period = int(row["lags"]), int(row["period"])
        phase = bar.phase_at(instrument["now"], instrument["utc_offset"], own.schedule["bar"], period)
        profile = np.roll(own.array("profile")[:period], -phase)
        model = Infigarch(
            row["level"] * intercept_per_level(row["beta"], own.array("weights")[:lags]),
            **{name: row[name] for name in LIMITS},
            lags=lags,
            seasonal=None if (profile == 1).all() else profile,
        )
        model.resume({"history": own.array("history")[:lags], "position": 0})
        return model
