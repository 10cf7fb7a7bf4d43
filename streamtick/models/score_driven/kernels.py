"""Every score-driven model gets its compiled loops from here, given its own step."""

import math
from collections.abc import Callable
from typing import Any

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats

Step = Callable[[Any, float, float], tuple[float, float]]


@helper
def mean_size(mean_log_size: float) -> float:
    """Roughly ``E|y|``, from the mean of ``log(1 + |y|)``."""
    return 1.45 * math.expm1(mean_log_size)


def entry_points(params_type: Any, step: Step, draw_step: Step) -> list[Callable[..., Any]]:
    """Make ``step_once``, ``run`` and ``simulate``. They take plain tuples, which numba handles fastest.

    Args:
        params_type: The named tuple of the parameters.
        step: From those, theta and a move, gives its log score and the next theta.
        draw_step: From those, theta and a uniform, gives a move and the next theta.
    """

    def step_once(params: Any, theta: float, y: float) -> tuple[float, float]:
        return step(params_type(*params), theta, y)

    def run(params: Any, theta: float, ys: Floats, log_scores: Floats) -> float:
        for t in range(len(ys)):
            log_scores[t], theta = step(params_type(*params), theta, ys[t])
        return theta

    def simulate(params: Any, theta: float, uniforms: Floats, ys: Floats, last_thetas: Floats) -> None:
        for path in range(len(uniforms)):
            now = theta
            for t in range(uniforms.shape[1]):
                ys[path, t], now = draw_step(params_type(*params), now, uniforms[path, t])
            last_thetas[path] = now

    loops: list[Callable[..., Any]] = [step_once, run, simulate]
    for loop in loops:  # the cache names its files after this, and two models must not share one
        loop.__qualname__ = f"{step.__module__}.{loop.__name__}"
    return [kernel(loop) for loop in loops]
