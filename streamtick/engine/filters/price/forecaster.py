"""Forecast the move over some bars by three regressions on the covariates, which learn from their scores.

They give a shifted Zipf-Mandelbrot distribution its log scale, its log odds of an extra zero and its
location.
"""

import functools
import itertools
import math
from typing import TypeAlias

import numpy as np

from streamtick.engine.filters.price import covariates
from streamtick.engine.filters.price.covariates import LOCATION_TERMS, SCALE_TERMS, TERM_COUNT, ZERO_TERMS
from streamtick.engine.risk import learning
from streamtick.engine.state.layout import SHORT, Floats, Row, Rows, record_of
from streamtick.jit.compiled import helper
from streamtick.models.linear import dot
from streamtick.models.zipf import shifted
from streamtick.models.zipf.kernels import QUICK_NU

Move: TypeAlias = shifted.Shifted

_BLOCKS = list(itertools.pairwise((ZERO_TERMS, LOCATION_TERMS, SCALE_TERMS, TERM_COUNT)))

FORECASTER = record_of(
    steps="i8",
    updates="i8",
    # It learns from forecasts that do not overlap. This is the one under test.
    age="i8",
    moved="f8",
    is_doubtful="?",  # nothing is learned from it: it spans an event, or may start or end on a bad print
    tested_theta="f8",
    tested_pi="f8",
    tested_location="f8",
    tested_covariates=f"{TERM_COUNT}f8",
    weights=f"{TERM_COUNT}f8",
    covariance=f"{sum((end - first) ** 2 for first, end in _BLOCKS)}f8",
)

NU = float(QUICK_NU)
"""With the scale this well known, little of the moves' heavy tail is left to the distribution."""

_DEVIATIONS = covariates.PRIORS[:, 1].copy()
_FORGOTTEN_PER_BAR = 2e-5
_LEAST_THETA, _MOST_THETA = -3.0, 30.0
_LARGEST_LOG_ODDS = 7.0
_FIRST_LARGEST_SCORE, _GROWTH_OF_SCORE, _LARGEST_SCORE = 3.0, 0.01, 8.0
_LARGEST_WIDENING = 0.1  # of the log scale by events, in a forecast that is still learned from
_YOUNG = 300  # updates: until then, one bad print at the end of a long horizon would teach it too much
_RARE_ZEROS = -3.7  # the log odds of an extra zero in a move over several bars

_FORGETTING_EVERY = 16  # updates

# Where each regression's matrix begins in the covariance.
_LOCATION_MATRIX = (LOCATION_TERMS - ZERO_TERMS) ** 2
_SCALE_MATRIX = _LOCATION_MATRIX + (SCALE_TERMS - LOCATION_TERMS) ** 2


@functools.cache
def new_forecasters(horizons: tuple[int, ...]) -> Rows:
    """One for each horizon, in bars, with the prior's weights."""
    found = np.zeros(len(horizons), FORECASTER)
    means, deviations, memories = covariates.PRIORS.T
    blocks = [np.diag(deviations[first:end] ** 2).ravel() for first, end in _BLOCKS]
    for row, steps in zip(found, horizons, strict=True):
        row["steps"], row["covariance"] = steps, np.concatenate(blocks)
        row["weights"] = means / (1 + (steps - 1) / memories)  # what passes soon counts for less
        if steps > 1:
            row["weights"][ZERO_TERMS] = _RARE_ZEROS
    return found


@helper
def forecast(forecaster: Row, history: Row, season: float, news: float) -> tuple[Move, float]:
    """The distribution of the move from now, and what its log scale would be without any event.

    `season` is added to the log scale, and `news` to the square of the scale. The forecast will be scored,
    unless an earlier one is waiting to be.
    """
    weights, x = forecaster.weights, history.covariates
    theta = (
        covariates.log_range(history, forecaster.steps) + season + dot(weights[SCALE_TERMS:], x[SCALE_TERMS:])
    )
    theta = min(max(theta, _LEAST_THETA), _MOST_THETA)
    log_odds = dot(weights[ZERO_TERMS:LOCATION_TERMS], x[ZERO_TERMS:LOCATION_TERMS])
    pi = 1.0 / (1.0 + math.exp(-learning.clipped(log_odds, _LARGEST_LOG_ODDS)))
    location = dot(weights[LOCATION_TERMS:SCALE_TERMS], x[LOCATION_TERMS:SCALE_TERMS])
    ordinary = theta
    if news:
        widening = 1.0 + news * math.exp(-2.0 * theta)
        theta, pi = min(theta + 0.5 * math.log(widening), _MOST_THETA), pi / widening
    if forecaster.age == 0:
        forecaster.is_doubtful = theta > ordinary + _LARGEST_WIDENING
        forecaster.tested_theta, forecaster.tested_pi, forecaster.tested_location = theta, pi, location
        for i in range(TERM_COUNT):
            forecaster.tested_covariates[i] = x[i]
    return shifted.distribution_at(theta, NU, pi, location), ordinary


@helper
def of_size(size: float) -> Move:
    """The distribution about zero whose moves have about this mean size."""
    scale = (1.0 - 1.0 / NU) / math.asinh(1.0 / max(size, 0.05))
    return shifted.distribution_at(min(math.log(scale), _MOST_THETA), NU, 0.0, 0.0)


@helper
def quantile(move: Move, side: int, target: float) -> tuple[float, float, float]:
    """Of a side's loss, with the probability of passing it and the expected excess."""
    return shifted.quantile(move if side == SHORT else shifted.mirrored(move), target)


@helper
def describe(move: Move, out: Row) -> None:
    out.location, out.scale, out.shape, out.inflation = move.location, move.plain.scale, NU, move.pi
    out.mean, variance = shifted.moments(move)
    out.vol = math.sqrt(variance)


@helper
def restart(forecaster: Row) -> None:
    forecaster.age, forecaster.moved, forecaster.is_doubtful = 0, 0.0, False


@helper
def is_due(forecaster: Row, move: float, is_spike: bool) -> bool:
    """Take one bar's move. True if that completes the move under test."""
    forecaster.age += 1
    forecaster.moved += move
    is_young = forecaster.steps > 1 and forecaster.updates < _YOUNG
    if is_spike and is_young and forecaster.age in (1, forecaster.steps):
        forecaster.is_doubtful = True
    return bool(forecaster.age == forecaster.steps)


@helper
def learn(forecaster: Row, scratch: Floats) -> tuple[float, float, float]:
    """Score the completed move. Returns its log score, and the score and the information of the log scale."""
    y, theta, pi = forecaster.moved, forecaster.tested_theta, forecaster.tested_pi
    tested = shifted.distribution_at(theta, NU, pi, forecaster.tested_location)
    log_score, drawn, score = shifted.observe(tested, y)

    if forecaster.is_doubtful:
        restart(forecaster)
        return log_score, 0.0, 0.0
    forecaster.updates += 1
    scale_score = scale_information = 0.0
    if theta > _LEAST_THETA or score > 0.0:
        # With few updates behind it, one bad print would have the weights to itself.
        scale_score = min(score, _LARGEST_SCORE, _FIRST_LARGEST_SCORE + _GROWTH_OF_SCORE * forecaster.updates)
        scale_information = (1.0 - pi) * tested.plain.nonzero * tested.plain.slope**2
        _regress(forecaster, SCALE_TERMS, TERM_COUNT, _SCALE_MATRIX, scale_score, scale_information, scratch)

    zero = shifted.zero(tested)
    information = pi * pi * (1.0 - zero) / zero
    _regress(forecaster, ZERO_TERMS, LOCATION_TERMS, 0, 1.0 - drawn - pi, information, scratch)

    # The distribution's own score for its location is a step function, so this takes Huber's.
    variance = tested.plain_variance + 0.25
    score = drawn * learning.clipped(y - tested.location, 2.0 * math.sqrt(variance)) / variance
    _regress(forecaster, LOCATION_TERMS, SCALE_TERMS, _LOCATION_MATRIX, score, (1.0 - pi) / variance, scratch)

    restart(forecaster)
    return log_score, scale_score, scale_information


@helper
def _regress(
    forecaster: Row, first: int, end: int, matrix: int, score: float, information: float, scratch: Floats
) -> None:
    covariance = forecaster.covariance[matrix : matrix + (end - first) ** 2]
    x = forecaster.tested_covariates[first:end]
    learning.learn(forecaster.weights[first:end], covariance, x, score, information, scratch)
    if forecaster.updates % _FORGETTING_EVERY == 0:
        share = min(_FORGOTTEN_PER_BAR * _FORGETTING_EVERY * forecaster.steps, 0.5)
        learning.forget(covariance, _DEVIATIONS[first:end], 1.0, share)
