"""Correct the tails of a model by their own past breaches.

The true log odds of a breach are taken to be the model's plus a *shift*, which is a logistic regression on a
gauge's conditions. A rarer level starts from the shift of the level below, which has more breaches to learn
from. A *track* is the calibrators of one tail, in the order of their levels.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamtick.engine.risk import learning, lights
from streamtick.engine.state.layout import (
    CALIBRATOR,
    CONDITION_COUNT,
    LONG,
    SHORT,
    Floats,
    Row,
    Rows,
)
from streamtick.jit.compiled import helper, inlined_helper
from streamtick.models.distributions.integer import shortfall
from streamtick.models.linear import dot

_LARGEST_SHIFT, _LARGEST_FURTHER_SHIFT = 4.0, 3.0

_DEVIATIONS = np.array([0.6, 0.4, 1.0, 0.4, 0.5])
"""Of the weights' prior, at the first level."""

_RARER_BREADTH = 0.8
"""The other levels' deviations, as a share of those."""

_FORGOTTEN_PER_BAR, _RARER_FORGOTTEN_PER_BAR = 5e-5, 5e-6
_WORTH_LEARNING = 0.05  # expected breaches
_RECENT = CONDITION_COUNT - 1
_RECENT_MEMORY = 12  # bars
_NEGLIGIBLE = 1e-9
_LEAST_PROB, _LARGEST_PROB = 1e-10, 0.5
_OVERSHOOT_PRIOR, _OVERSHOOT_MEMORY = 10, 200  # breaches
_LARGEST_OVERSHOOT = 20.0  # times the one expected


MODEL_WEIGHTS = (0.0, 0.0, 0.0, 0.0, 0.7)
"""For `new_tracks`: trust the model, but expect its breaches to come together."""


def new_tracks(levels: Sequence[float], *weights: Sequence[float]) -> Rows:
    """Calibrators that have seen nothing, by track and level.

    Each track's first level starts from its `weights`: of a constant, of low volatility, of bars without a
    change, of the time just after a gap, and of recent breaches.
    """
    tracks = np.zeros((len(weights), len(levels)), CALIBRATOR)
    tracks["level"], tracks["overshoot_ratio"] = levels, 1.0
    tracks["covariance"] = np.diag((_RARER_BREADTH * _DEVIATIONS) ** 2).ravel()
    tracks["covariance"][:, 0] = np.diag(_DEVIATIONS**2).ravel()
    tracks["weights"][:, 0] = np.reshape(weights, (-1, CONDITION_COUNT))
    return tracks


@inlined_helper
def set_targets(track: Rows, gauge: Row, enabled: bool) -> None:
    """Set the probability at which to ask the model for each level's quantile. Then `adopt` them in order."""
    shift, most, recent = 0.0, _LARGEST_PROB, _recent_breaches(track)
    for index in range(len(track)):
        calibrator: Row = track[index]
        weights, own = calibrator.weights, 0.0
        if enabled:
            own = dot(weights[:_RECENT], gauge.conditions) + weights[_RECENT] * recent
        allowed = learning.clipped(own, _LARGEST_FURTHER_SHIFT if index else _LARGEST_SHIFT)
        shift += allowed
        calibrator.beyond_limit, calibrator.odds = own - allowed, math.exp(shift)
        most = min(max(_shifted(1.0 - calibrator.level, 1.0, calibrator.odds), _LEAST_PROB), most)
        calibrator.target_prob = most


@inlined_helper
def set_targets_of_sides(tracks: Rows, instrument: Row, gauge: Row) -> None:
    """Doing them all before any quantile lets the processor overlap them."""
    for side in (LONG, SHORT):
        set_targets(tracks[side, : instrument.level_count], gauge, instrument.calibrated)


@inlined_helper
def adopt(track: Rows, index: int, gauge: Row, quantile: tuple[float, float, float], test: bool) -> Row:
    """Set the risk numbers from the model's quantile, its breach probability and the expected excess."""
    calibrator: Row = track[index]
    var, model_prob, excess = quantile
    overshoot = max(excess / model_prob, 1.0) if model_prob > 0.0 else 1.0
    breach_prob = min(_shifted(model_prob, calibrator.odds, 1.0), 1.0 - calibrator.level)
    es = shortfall(var, breach_prob * max(overshoot * calibrator.overshoot_ratio, 1.0), calibrator.level)
    if index:
        below: Row = track[index - 1]
        es = max(es, below.es)
    calibrator.var, calibrator.es, calibrator.breach_prob = var, es, breach_prob
    if test:
        calibrator.testing, calibrator.tested_var, calibrator.tested_prob = True, var, breach_prob
        calibrator.tested_beyond_limit, calibrator.tested_overshoot = calibrator.beyond_limit, overshoot
        for i in range(_RECENT):
            calibrator.tested_conditions[i] = gauge.conditions[i]
        calibrator.tested_conditions[_RECENT] = _recent_breaches(track)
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
            _learn(calibrator, breached, index, scratch)
        if breached:
            ratio = min((loss - calibrator.tested_var) / calibrator.tested_overshoot, _LARGEST_OVERSHOOT)
            count = calibrator.breaches + _OVERSHOOT_PRIOR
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
    learning.forget(covariance, _DEVIATIONS, _RARER_BREADTH if index else 1.0, min(share, 1.0))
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
def _recent_breaches(track: Rows) -> float:
    """The first level's, since the others are breached too seldom."""
    first: Row = track[0]
    recent: float = first.recent_breaches / (
        1.0 + 0.4 * first.recent_breaches
    )  # which saturates, like a logarithm but cheaper
    return recent


@helper
def _shifted(probability: float, times: float, over: float) -> float:
    """With its odds multiplied by a fraction."""
    return probability * times / (over + probability * (times - over))
