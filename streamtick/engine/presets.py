"""A public model's parameters as the fields of its filter's record."""

import math
from typing import Any

import numpy as np

from streamtick.config import Config
from streamtick.config.saved_fits import FILTER_OF
from streamtick.engine.kernel.layout import MOST_EXTREME_LAGS
from streamtick.engine.kernel.spread import HIGHEST_CELL
from streamtick.errors import InputError
from streamtick.models import DynamicSkellam, Infigarch, LogLaplace, SkellamScale, Trawl, ZipfScale
from streamtick.models.dynamic_skellam import belief
from streamtick.models.estimation import saving
from streamtick.models.infigarch.weights import intercept_per_level
from streamtick.models.trawl.shapes import Gamma
from streamtick.models.zipf.kernels import Params
from streamtick.registry import FILTERS

Fields = dict[str, Any]


def preset_fields(config: Config) -> dict[int, Fields]:
    """By lane."""
    found = {}
    for preset in config.params:
        name = preset["model"]
        try:
            fields = _fields(saving.model_from(name, preset["arguments"]), config)
        except (TypeError, ValueError) as error:
            raise InputError(f"the engine cannot start from this {name}: {error}") from None
        found[list(FILTERS).index(FILTER_OF[name])] = fields
    return found


def fitted_tick_sizes(config: Config) -> dict[int, float]:
    """By lane, for the fits that are in ticks and say of what size."""
    return {
        list(FILTERS).index(name): preset["sampling"]["tick_size"]
        for preset in config.params
        if "sampling" in preset and (name := FILTER_OF[preset["model"]]) != "activity"
    }


def extreme_fields(delta: float, intercept: float, shape: float, ar: Any) -> Fields:
    padded = np.pad(np.asarray(ar, float), (0, MOST_EXTREME_LAGS - len(ar)))
    return {"delta": delta, "intercept": intercept, "shape": shape, "lags": len(ar), "ar": padded.tolist()}


def _fields(model: Any, config: Config) -> Fields:
    match model:
        case ZipfScale():
            _require(
                not model.har and set(model.params) == set(Params._fields), "no har, covariates or asymmetry"
            )
            _require(model.nu > 2, "a nu above 2, for a finite volatility")
            return {**model.params, "known_theta": model.theta}
        case SkellamScale():
            return {**model.params, "known_theta": model.theta}
        case DynamicSkellam():
            params = belief.Params._make((model.c, *model.phi, *model.sigma, model.gamma, model.rho))
            return {**params._asdict(), "known_belief": list(belief.stationary(params))}
        case Infigarch():
            return _activity_fields(model, config)
        case Trawl():
            return _spread_fields(model)
    assert isinstance(model, LogLaplace)
    _require(model.kernel_params.resolution == 1, "moves in ticks, which have a resolution of 1")
    _require(len(model.ar) <= MOST_EXTREME_LAGS, f"at most {MOST_EXTREME_LAGS} lags")
    return extreme_fields(model.delta, model.intercept, model.kernel_params.shape, model.ar)


def _activity_fields(model: Infigarch, config: Config) -> Fields:
    _require(
        np.ndim(model.alpha) == np.ndim(model.beta) == 0 and model.eta == 1, "the orders (1, d, 1) and eta=1"
    )
    _require("seasonal" not in model.settings, "no seasonal profile, since it learns its own by the clock")
    _require(model.lags == config.activity_lags, f"the setting activity_lags to be the fit's {model.lags:,}")
    level = model.beta0 / intercept_per_level(model.beta, model.psi)
    return {
        "alpha": model.alpha,
        "beta": model.beta,
        "d": model.d,
        "phi": model.phi or math.inf,
        "level": level,
    }


def _spread_fields(model: Trawl) -> Fields:
    _require(model.basis == "negbin", "the negbin basis")
    mean, size, shape, _ = model.process
    _require(mean <= HIGHEST_CELL, f"a mean of at most {HIGHEST_CELL} units: fit it with a floor and a unit")
    # One step ahead every trawl is the gamma trawl with the same correlation.
    rho = min(max(float(model.autocorrelation(1)), 1e-9), 1 - 1e-9)
    exponent = shape.H if isinstance(shape, Gamma) else 1.0
    return {"mean": mean, "size": size, "rho": rho, "H": exponent, "floor": model.floor, "unit": model.unit}


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"it needs {what}")
