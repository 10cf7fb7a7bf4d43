"""The law of a move over some bars, as three regressions on its covariates that learn from their scores.

They give the log scale, the log odds of an extra zero, and the location of a shifted Zipf-Mandelbrot law.
"""

import math

from streamtick.engine.kernel import covariates, learning
from streamtick.engine.kernel.layout import (
    LOCATION_TERMS,
    SCALE_TERMS,
    TERM_COUNT,
    ZERO_TERMS,
    Floats,
    Row,
)
from streamtick.jit.compiled import helper
from streamtick.models.linear import dot
from streamtick.models.zipf import shifted

NU = 16.0
"""With the scale this well known, little of the moves' heavy tail is left to the law."""

_DEVIATIONS = covariates.PRIORS[:, 1].copy()
_FORGOTTEN_PER_BAR = 2e-5
_LEAST_THETA, _MOST_THETA = -3.0, 30.0
_LARGEST_LOG_ODDS = 7.0
_LARGEST_SCORE = 8.0

# Where each regression's matrix begins in the covariance.
_ZERO_MATRIX = (ZERO_TERMS - SCALE_TERMS) ** 2
_LOCATION_MATRIX = _ZERO_MATRIX + (LOCATION_TERMS - ZERO_TERMS) ** 2


@helper
def forecast(forecaster: Row, history: Row) -> shifted.Shifted:
    """The law from now. It goes under test if no other is."""
    weights, x = forecaster.weights, history.covariates
    theta = covariates.log_range(history, forecaster.steps)
    theta += dot(weights[:ZERO_TERMS], x[:ZERO_TERMS])
    theta = min(max(theta, _LEAST_THETA), _MOST_THETA)
    log_odds = dot(weights[ZERO_TERMS:LOCATION_TERMS], x[ZERO_TERMS:LOCATION_TERMS])
    pi = 1.0 / (1.0 + math.exp(-learning.clipped(log_odds, _LARGEST_LOG_ODDS)))
    location = dot(weights[LOCATION_TERMS:], x[LOCATION_TERMS:])
    if forecaster.age == 0:
        forecaster.tested_theta, forecaster.tested_pi, forecaster.tested_location = theta, pi, location
        for i in range(TERM_COUNT):
            forecaster.tested_covariates[i] = x[i]
    return shifted.distribution_at(theta, NU, pi, location)


@helper
def restart(forecaster: Row) -> None:
    forecaster.age, forecaster.moved = 0, 0.0


@helper
def is_due(forecaster: Row, move: float) -> bool:
    """Take one bar's move. True if that completes the move under test."""
    forecaster.age += 1
    forecaster.moved += move
    return bool(forecaster.age == forecaster.steps)


@helper
def learn(forecaster: Row, room: Floats) -> float:
    """Score the completed move, and return its log score."""
    y, theta, pi = forecaster.moved, forecaster.tested_theta, forecaster.tested_pi
    law = shifted.distribution_at(theta, NU, pi, forecaster.tested_location)
    log_score, drawn, score = shifted.observe(law, y)

    if theta > _LEAST_THETA or score > 0.0:
        information = (1.0 - pi) * law.plain.nonzero * law.plain.slope**2
        _regress(forecaster, SCALE_TERMS, ZERO_TERMS, 0, min(score, _LARGEST_SCORE), information, room)

    zero = math.exp(shifted.observe(law, 0.0)[0])
    information = pi * pi * (1.0 - zero) / zero
    _regress(forecaster, ZERO_TERMS, LOCATION_TERMS, _ZERO_MATRIX, 1.0 - drawn - pi, information, room)

    # The law's own score for its location is a step function, so this takes Huber's.
    variance = law.plain_variance + 0.25
    score = drawn * learning.clipped(y - law.location, 2.0 * math.sqrt(variance)) / variance
    _regress(forecaster, LOCATION_TERMS, TERM_COUNT, _LOCATION_MATRIX, score, (1.0 - pi) / variance, room)

    restart(forecaster)
    return log_score


@helper
def _regress(
    forecaster: Row, first: int, end: int, matrix: int, score: float, information: float, room: Floats
) -> None:
    covariance = forecaster.covariance[matrix : matrix + (end - first) ** 2]
    x = forecaster.tested_covariates[first:end]
    learning.learn(forecaster.weights[first:end], covariance, x, score, information, room)
    learning.forget(covariance, _DEVIATIONS[first:end], 1.0, _FORGOTTEN_PER_BAR * forecaster.steps)
