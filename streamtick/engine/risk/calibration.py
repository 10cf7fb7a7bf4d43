"""Correct the tails of a model by their own past breaches.

The true log odds of a breach are taken to be the model's plus a *shift*, which is a logistic regression on a
gauge's conditions. A rarer level starts from the shift of the level below, which has more breaches to learn
from. A *track* is the calibrators of one tail, in the order of their levels.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamtick.engine.risk import learning, lights
from streamtick.engine.risk.conditions import BREACHES, SHOCK
from streamtick.engine.state.layout import (
    CALIBRATOR,
    CONDITION_COUNT,
    SHORT,
    UPPER,
    Floats,
    Row,
    Rows,
)
from streamtick.jit.compiled import helper, inlined_helper
from streamtick.models.distributions.integer import shortfall

_LARGEST_SHIFT, _LARGEST_FURTHER_SHIFT = 4.0, 4.5

_DEVIATIONS = np.array([0.6, 0.4, 1.0, 0.4, 0.5, 0.35, 0.7])
"""Of the weights' prior, at the first level."""

_RARER_BREADTH = 0.8
"""The other levels' deviations, as a share of those."""

_FORGOTTEN_PER_BAR, _RARER_FORGOTTEN_PER_BAR = 5e-5, 5e-6
_WORTH_LEARNING = 0.05  # expected breaches
_AFTER_SHOCK, _AFTER_OPPOSITE_SHOCK = 0.88, 0.5
_FLOORED_FROM = 0.95
_RECENT_MEMORY = 12  # bars
_NEGLIGIBLE = 1e-9
_LEAST_PROB, _LARGEST_PROB = 1e-10, 0.5
_OVERSHOOT_PRIOR, _OVERSHOOT_MEMORY = 10, 200  # breaches
_LARGEST_OVERSHOOT_STEP = 0.15  # the most that one breach, which may be a bad print, adds to the ratio


MODEL_WEIGHTS = (0.0, 0.0, 0.0, 0.0, 0.7, 0.0, 0.0)
"""For `new_tracks`: trust the model, but expect its breaches to come together."""


def new_tracks(
    levels: Sequence[float],
    *weights: Sequence[float],
    rarer: float = 0.0,
    breadth: float = 1.0,
    growth: float = 0.0,
) -> Rows:
    """Calibrators that have seen nothing, by track and level.

    Each track's first level starts from its `weights`, one for each of the conditions. The others start
    with a further shift of `rarer` for each tenfold fall in their breach probability. A `breadth`
    below one narrows the first level's prior, for a model that is known to be close. Beyond 99%, the shift
    that a level takes from the one below grows by the share `growth` for each tenfold fall.
    """
    tracks = np.zeros((len(weights), len(levels)), CALIBRATOR)
    tracks["level"], tracks["overshoot_ratio"] = levels, 1.0
    tracks["breadth"] = [breadth, *[_RARER_BREADTH] * (len(levels) - 1)]
    tracks["covariance"] = tracks["breadth"][..., None] ** 2 * np.diag(_DEVIATIONS**2).ravel()
    tracks["covariance"][:, 0, 0] = _DEVIATIONS[0] ** 2  # any market may be lopsided
    tracks["weights"][:, 0] = np.reshape(weights, (-1, CONDITION_COUNT))
    tracks["weights"][:, 1:, 0] = rarer * np.diff(-np.log10(1 - np.array(levels)))
    sizes = 1 + growth * np.maximum(np.log10(0.01 / (1 - np.array(levels))), 0)
    tracks["growth"][:, 1:] = sizes[1:] / sizes[:-1] - 1
    return tracks


@inlined_helper
def set_targets(track: Rows, gauge: Row, side: int, known: float, enabled: bool, test: bool) -> None:
    """Set the probability at which to ask the model for each level's quantile. Then `adopt` them in order.

    `known` is a shift that is not learned, and `test` says whether these forecasts are to be scored.
    """
    x = gauge.conditions
    x[BREACHES], x[SHOCK] = _recent_breaches(track[0]), 0.0 if side == UPPER else gauge.shocks[side]
    shift, most = 0.0, _LARGEST_PROB
    if enabled and side != UPPER:
        shift = known + _AFTER_SHOCK * x[SHOCK] + _AFTER_OPPOSITE_SHOCK * gauge.shocks[SHORT - side]
    unlearned = shift
    for index in range(len(track)):
        calibrator: Row = track[index]
        if calibrator.is_base:
            shift, x[BREACHES] = unlearned, _recent_breaches(calibrator)
        own = 0.0
        for i in range(CONDITION_COUNT if enabled else 0):  # `dot` may round differently at each level
            own += calibrator.weights[i] * x[i]
        allowed = learning.clipped(
            own, _LARGEST_FURTHER_SHIFT if index and not calibrator.is_base else _LARGEST_SHIFT
        )
        shift += calibrator.growth * shift + allowed
        calibrator.odds = math.exp(shift)
        most = min(max(_shifted(1.0 - calibrator.level, 1.0, calibrator.odds), _LEAST_PROB), most)
        calibrator.target_prob = most
        if test:
            calibrator.tested_beyond_limit = own - allowed
            for i in range(CONDITION_COUNT):
                calibrator.tested_conditions[i] = x[i]


@inlined_helper
def adopt(track: Rows, index: int, quantile: tuple[float, float, float], least: float, test: bool) -> Row:
    """Set the risk numbers from the model's quantile, its breach probability and the expected excess.

    From 95% up the VaR is no lower than `least`. The breach probability of one that is raised is an upper
    bound.
    """
    calibrator: Row = track[index]
    var, model_prob, excess = quantile
    var = max(var, least) if calibrator.level >= _FLOORED_FROM else var
    overshoot = max(excess / model_prob, 1.0) if model_prob > 0.0 else 1.0
    breach_prob = min(_shifted(model_prob, calibrator.odds, 1.0), 1.0 - calibrator.level)
    es = shortfall(var, breach_prob * max(overshoot * calibrator.overshoot_ratio, 1.0), calibrator.level)
    if index:
        below: Row = track[index - 1]
        es = max(es, below.es)
    calibrator.var, calibrator.es, calibrator.breach_prob = var, es, breach_prob
    if test:
        calibrator.testing, calibrator.tested_var, calibrator.tested_prob = True, var, breach_prob
        calibrator.tested_overshoot = overshoot
    return calibrator


@helper
def score(track: Rows, loss: float, steps: int, enabled: bool, scratch: Floats) -> None:
    """Take the loss that the forecasts under test were for."""
    for index in range(len(track)):
        calibrator: Row = track[index]
        if not calibrator.testing:
            continue
        calibrator.testing = False
        breached, expected = loss > calibrator.tested_var, calibrator.tested_prob
        lights.record(calibrator, breached, expected, calibrator.tested_beyond_limit != 0.0)
        if not enabled:
            continue
        calibrator.recent_breaches = (
            calibrator.recent_breaches * (1.0 - min(steps / _RECENT_MEMORY, 1.0)) + breached
        )
        calibrator.recent_breaches = (
            calibrator.recent_breaches if calibrator.recent_breaches > _NEGLIGIBLE else 0.0
        )  # subnormal numbers are slow
        calibrator.unlearned_bars += steps
        if (1.0 if breached else -1.0) * calibrator.tested_beyond_limit <= 0.0:  # or it would wind up
            _learn(calibrator, breached, 0 if calibrator.is_base else index, scratch)
        if breached:
            count = calibrator.breaches + _OVERSHOOT_PRIOR
            most = calibrator.overshoot_ratio * (
                1.0 + _LARGEST_OVERSHOOT_STEP * min(count, _OVERSHOOT_MEMORY)
            )
            ratio = min((loss - calibrator.tested_var) / calibrator.tested_overshoot, most)
            calibrator.overshoot_ratio = learning.averaged(
                calibrator.overshoot_ratio, ratio, count, _OVERSHOOT_MEMORY
            )


@helper
def _learn(calibrator: Row, breached: bool, index: int, scratch: Floats) -> None:
    """One forecast that held teaches next to nothing, so several are summed and taken in one step."""
    weights, covariance, expected = calibrator.weights, calibrator.covariance, calibrator.tested_prob
    if breached:
        learning.learn(weights, covariance, calibrator.tested_conditions, 1.0 - expected, expected, scratch)
        return
    conditions = calibrator.unlearned_conditions
    calibrator.unlearned += expected
    for i in range(CONDITION_COUNT):
        conditions[i] += expected * calibrator.tested_conditions[i]
    if calibrator.unlearned < _WORTH_LEARNING:
        return
    total = calibrator.unlearned
    learning.learn(weights, covariance, conditions, -1.0, 1.0 / total, scratch)
    share = calibrator.unlearned_bars * (_RARER_FORGOTTEN_PER_BAR if index else _FORGOTTEN_PER_BAR)
    learning.forget(covariance, _DEVIATIONS, calibrator.breadth, min(share, 1.0))
    calibrator.unlearned, calibrator.unlearned_bars = 0.0, 0
    for i in range(CONDITION_COUNT):
        conditions[i] = 0.0


@helper
def abandon(track: Rows) -> None:
    """Leave the forecasts under test unscored."""
    for index in range(len(track)):
        calibrator: Row = track[index]
        calibrator.testing = False


@inlined_helper
def _recent_breaches(first: Row) -> float:
    """The first level's, since the others are breached too seldom."""
    recent: float = first.recent_breaches / (
        1.0 + 0.4 * first.recent_breaches
    )  # which saturates, like a logarithm but cheaper
    return recent


@helper
def _shifted(probability: float, times: float, over: float) -> float:
    """With its odds multiplied by a fraction."""
    return probability * times / (over + probability * (times - over))
