"""This is a quasi-Newton maximiser for long series, where each pass over the data is costly."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.estimation.optimise import LEAST_GAIN, Bounds

LONG_SERIES = 10_000

_MOST_PASSES = 30
_LONGEST_STEP = 1.5  # in any coordinate
_SHORTEST_SHARE = 0.01
_NEARLY_QUADRATIC = 10.0  # the gain still to come, from which the steps so far say more than the scores do


class Slope(NamedTuple):
    loglik: float
    gradient: Floats
    information: Callable[[], Floats]
    """Fisher's, or the scores' outer product. It is asked for only far from the top."""


class Peak(NamedTuple):
    point: Floats
    loglik: float
    information: Floats

    def is_near(self, point: Floats, errors: float) -> bool:
        return bool((point - self.point) @ self.information @ (point - self.point) < errors**2)


def ascend(
    slope_at: Callable[[Floats], Slope | None],
    point: Floats,
    bounds: Bounds,
    known: Sequence[Peak] = (),
    near: float = 1.0,
    least_gain: float = LEAST_GAIN,
) -> Peak | None:
    """By the method of scoring, with BFGS updates near the top. None if it finds no smooth peak.

    Args:
        slope_at: Gives None where the model is not admissible.
        point: The start, within the bounds.
        bounds: The range of each coordinate, in order. Equal ends hold it fixed.
        known: Peaks to end at as soon as a step from below lands on one.
        near: Within how many standard errors of it that is. Peaks along a ridge can be close together.
        least_gain: It stops where a step would add less than this to the log-likelihood.
    """
    if (here := slope_at(point)) is None:
        return None
    (low, high), curvature, share = np.array(list(bounds.values())).T, here.information(), 1.0
    for _ in range(_MOST_PASSES):
        if not (np.isfinite(here.gradient).all() and np.isfinite(curvature).all()):
            return None
        step = _step(curvature, here.gradient, low - point, high - point)
        if step is None or share < _SHORTEST_SHARE:
            return None
        if (gain := float(here.gradient @ step) / 2) < least_gain:
            return Peak(point, here.loglik, curvature) if gain >= 0 else None
        trial = np.clip(point + step * share / max(1.0, np.abs(step).max() / _LONGEST_STEP), low, high)
        for peak in known:
            if here.loglik < peak.loglik and peak.is_near(trial, near):
                return peak
        there = slope_at(trial)
        if there is None or not there.loglik > here.loglik:
            share /= 3
            continue
        if gain < _NEARLY_QUADRATIC:
            curvature = _updated(curvature, trial - point, here.gradient - there.gradient)
        else:
            curvature = there.information()
        point, here, share = trial, there, 1.0
    return None


def improve(
    slope_at: Callable[[Floats], Slope | None], point: Floats, bounds: Bounds, least_gain: float
) -> Floats | None:
    """The best point that `ascend` meets, whether or not it is a peak. None if the start is inadmissible."""
    best: tuple[float, Floats | None] = -np.inf, None

    def noting(trial: Floats) -> Slope | None:
        nonlocal best
        if (slope := slope_at(trial)) is None:
            return None
        if slope.loglik > best[0]:
            best = slope.loglik, trial
        return slope

    ascend(damped(noting), point, bounds, least_gain=least_gain)
    return best[1]


def damped(slope_at: Callable[[Floats], Slope | None]) -> Callable[[Floats], Slope | None]:
    """With a little more information, as there may be none on some coordinate, such as beta at no alpha."""

    def with_more(point: Floats) -> Slope | None:
        slope = slope_at(point)
        return slope and slope._replace(information=lambda: slope.information() + np.eye(len(point)))

    return with_more


def _step(curvature: Floats, gradient: Floats, least: Floats, most: Floats) -> Floats | None:
    """Newton's step, in the coordinates that no bound stops."""
    free = ~((least >= 0) & (gradient <= 0) | (most <= 0) & (gradient >= 0))
    step = np.zeros(len(gradient))
    try:
        step[free] = np.linalg.solve(curvature[free][:, free], gradient[free])
    except np.linalg.LinAlgError:
        return None
    return step


def _updated(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """The curvature, updated to agree with the `fall` of the gradient over a step."""
    if not step @ fall > 0:
        return curvature
    expected = curvature @ step
    seen, foreseen = np.outer(fall, fall) / (step @ fall), np.outer(expected, expected) / (step @ expected)
    return np.asarray(curvature + seen - foreseen)
