"""This module maximises the likelihood (8) of a model whose parameters begin with omega and beta."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Estimate
from streamtick.models.estimation.newton import LONG_SERIES, Slope, ascend, improve
from streamtick.models.estimation.optimise import Bounds, maximise, names_on_bounds
from streamtick.models.score_driven.gradient import Evaluation

Evaluate = Callable[[Floats], Evaluation]

_TAIL_SHAPES = ("nu", "nu_down")
_LEAST_XI = 1e-12  # stands for the geometric limit, where there is no derivative by nu
_OTHER_DYNAMICS = ((0.9, 0.1), (0.98, 0.01))  # beta and alpha
_SHORT_MEMORY = (0.3, 0.05)
_SAME_PEAK = 1e-3
_SAME_HILL = 3.0  # standard errors
_CLEAR_MEMORY = 25.0  # the information on log(1 - beta). With less, slight peaks abound


class _Coordinates:
    """The likelihood is far rounder in the long-run level, ``log(1 - beta)`` and ``1 / nu``."""

    def __init__(
        self, evaluate: Evaluate, names: Iterable[str], limits: Bounds, levels: tuple[float, float]
    ) -> None:
        ends = {name: [_coordinate(name, end) for end in {"omega": levels, **limits}[name]] for name in names}
        self.bounds = {name: (min(pair), max(pair)) for name, pair in ends.items()}
        self.low, self.high = np.array(list(self.bounds.values())).T
        self._evaluate, self._by_level = evaluate, "omega" not in limits
        self._inverted = np.isin(list(ends), _TAIL_SHAPES)

    def point_of(self, params: Mapping[str, float]) -> Floats:
        point = np.array([_coordinate(name, value) for name, value in params.items()])
        point[0] /= 1 - params["beta"] if self._by_level else 1
        return np.asarray(np.clip(point, self.low, self.high))

    def params_at(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.bounds, self._values_at(point)[0].tolist(), strict=True))

    def evaluate(self, point: Floats) -> Evaluation:
        values, jacobian = self._values_at(point)
        loglik, gradient, information, contraction = self._evaluate(values)
        with np.errstate(invalid="ignore", over="ignore"):  # where the filter is chaotic
            return Evaluation(loglik, gradient @ jacobian, jacobian.T @ information @ jacobian, contraction)

    def slope_at(self, point: Floats) -> Slope | None:
        loglik, gradient, information, contraction = self.evaluate(point)
        return Slope(loglik, gradient, lambda: information) if contraction < 0 else None

    def _values_at(self, point: Floats) -> tuple[Floats, Floats]:
        """The parameters, and their derivatives by the coordinates."""
        values, slopes, decay = point.copy(), np.ones(len(point)), math.exp(point[1])
        xi = np.maximum(point[self._inverted], _LEAST_XI)
        values[self._inverted], slopes[self._inverted] = 1 / xi, -1 / xi**2
        values[1], slopes[1] = 1 - decay, -decay
        jacobian = np.diag(slopes)
        if self._by_level:
            values[0], jacobian[0, :2] = point[0] * decay, (decay, point[0] * decay)
        return values, jacobian


def _coordinate(name: str, value: float) -> float:
    return math.log1p(-value) if name == "beta" else 1 / value if name in _TAIL_SHAPES else value


def climb(
    evaluate: Evaluate, start: Mapping[str, float], limits: Bounds, levels: tuple[float, float]
) -> Estimate:
    """Maximise from `start`. Unless `limits` bound omega, `levels` bound ``omega / (1 - beta)``."""
    space = _Coordinates(evaluate, start, limits, levels)
    first = space.point_of(start)
    information = np.diag(space.evaluate(first).information)
    scales = 1 / np.sqrt(np.nan_to_num(information, posinf=0.0).clip(0, 1e10) + 4.0)
    best = maximise(lambda at: space.evaluate(at)[:2], first, space.bounds, scales)
    return Estimate(space.params_at(best.point), best.converged, best.on_bounds)


def refine(
    evaluate: Evaluate, start: Mapping[str, float], limits: Bounds, levels: tuple[float, float], gain: float
) -> dict[str, float]:
    """As `climb`, from an estimate of much the same moves, until a step would add less than `gain`."""
    space = _Coordinates(evaluate, start, limits, levels)
    best = improve(space.slope_at, space.point_of(start), space.bounds, gain)
    return dict(climb(evaluate, start, limits, levels).params) if best is None else space.params_at(best)


def search(
    evaluate: Evaluate,
    prior: Mapping[str, float],
    limits: Bounds,
    levels: tuple[float, float],
    held: Mapping[str, float],
    nobs: int = 0,
) -> Estimate:
    """A fit from scratch: the best of a few starts, since a short or erratic series has several peaks."""
    limits = {**limits, **{name: (value, value) for name, value in held.items()}}
    if nobs >= LONG_SERIES and (only := _only_peak(_Coordinates(evaluate, prior, limits, levels), prior)):
        return only._replace(params=only.params | dict(held))

    def height(found: Estimate) -> float:
        loglik = evaluate(np.array(list(found.params.values()))).loglik
        return loglik + _SAME_PEAK * found.converged if math.isfinite(loglik) else -math.inf

    starts = [prior, *(_with_dynamics(prior, *dynamics) for dynamics in _OTHER_DYNAMICS)]
    best = max((climb(evaluate, start, limits, levels) for start in starts), key=height)
    # A peak at a low beta is a slight one, which a climb passes by unless its distribution is already right.
    best = max(best, climb(evaluate, _with_dynamics(best.params, *_SHORT_MEMORY), limits, levels), key=height)
    return best._replace(params=best.params | dict(held))


def _only_peak(space: _Coordinates, prior: Mapping[str, float]) -> Estimate | None:
    """The usual case in a long series, at a third of the passes: all the dynamics lead to one smooth peak."""
    peak = ascend(space.slope_at, space.point_of(prior), space.bounds)
    if peak is None or peak.information[1, 1] < _CLEAR_MEMORY:
        return None
    params = space.params_at(peak.point)
    for dynamics in (*_OTHER_DYNAMICS, _SHORT_MEMORY):
        start = space.point_of(_with_dynamics(params, *dynamics))
        if ascend(space.slope_at, start, space.bounds, [peak], _SAME_HILL) is not peak:
            return None
    return Estimate(params, True, names_on_bounds(peak.point, space.bounds))


def _with_dynamics(params: Mapping[str, float], beta: float, alpha: float) -> dict[str, float]:
    """The parameters with another beta and alpha, at the same long-run level."""
    level = params["omega"] / (1 - params["beta"])
    return {**params, "omega": level * (1 - beta), "beta": beta, "alpha": alpha}
