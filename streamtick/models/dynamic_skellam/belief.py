"""This module holds the parameters, and the filter's Gaussian estimate of the two log intensities."""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper

LEAST_THETA, MOST_THETA = -30.0, 30.0
"""The range of a log intensity: from a price that never moves to moves of millions of ticks."""

TO_UP_AND_DOWN = np.array([[1.0, 0.5], [1.0, -0.5]])
"""Takes a level and a tilt to the two log intensities."""

_LEAST_VARIANCE, _MOST_VARIANCE = 1e-30, 25.0  # of the level or the tilt


class Params(NamedTuple):
    c: float
    phi_up: float
    phi_down: float
    sigma_up: float
    sigma_down: float
    gamma: float
    rho: float
    """The correlation of the two noises, which is zero in the paper."""


class State(NamedTuple):
    """The moments of the `level`, the mean of the two log intensities, and the `tilt`, up minus down."""

    level: float
    tilt: float
    level_variance: float
    covariance: float
    tilt_variance: float


@helper
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@helper
def bounded(state: State) -> State:
    level_variance = clip(state.level_variance, _LEAST_VARIANCE, _MOST_VARIANCE)
    tilt_variance = clip(state.tilt_variance, _LEAST_VARIANCE, _MOST_VARIANCE)
    most, widest = math.sqrt(level_variance * tilt_variance), MOST_THETA - LEAST_THETA
    level, tilt = clip(state.level, LEAST_THETA, MOST_THETA), clip(state.tilt, -widest, widest)
    return State(level, tilt, level_variance, clip(state.covariance, -most, most), tilt_variance)


@helper
def _rotated(up: float, down: float, up_sd: float, down_sd: float, rho: float) -> State:
    """The moments of the level and the tilt, from those of the two log intensities."""
    gap, product = up_sd - down_sd, 2.0 * up_sd * down_sd
    return State(
        0.5 * (up + down),
        up - down,
        0.25 * (gap * gap + product * (1.0 + rho)),
        0.5 * gap * (up_sd + down_sd),
        gap * gap + product * (1.0 - rho),
    )


@helper
def stationary(params: Params) -> State:
    """The filter's state before any move: the stationary mean and variance."""
    c, phi_up, phi_down, sigma_up, sigma_down, _, rho = params
    up_share, down_share = 1.0 - phi_up * phi_up, 1.0 - phi_down * phi_down
    return bounded(
        _rotated(
            clip(c / (1.0 - phi_up), LEAST_THETA, MOST_THETA),
            clip(c / (1.0 - phi_down), LEAST_THETA, MOST_THETA),
            sigma_up / math.sqrt(up_share),
            sigma_down / math.sqrt(down_share),
            rho * (math.sqrt(up_share * down_share) / (1.0 - phi_up * phi_down)),
        )
    )


@helper
def shock(params: Params) -> State:
    """The moments of what each step adds."""
    return _rotated(params.c, params.c, params.sigma_up, params.sigma_down, params.rho)


@helper
def advance(params: Params, state: State) -> State:
    """The prediction step: the state one step later, with nothing observed."""
    added = shock(params)
    phi, gap = 0.5 * (params.phi_up + params.phi_down), params.phi_up - params.phi_down
    leak = 0.25 * gap
    level, tilt, ll, lt, tt = state
    return bounded(
        State(
            added.level + phi * level + leak * tilt,
            gap * level + phi * tilt,
            added.level_variance + phi * phi * ll + 2.0 * phi * leak * lt + leak * leak * tt,
            added.covariance + phi * gap * ll + (phi * phi + leak * gap) * lt + phi * leak * tt,
            added.tilt_variance + gap * gap * ll + 2.0 * phi * gap * lt + phi * phi * tt,
        )
    )
