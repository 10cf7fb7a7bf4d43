"""This module checks on a sample that a filter forgets its start: the contraction condition (10)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamtick.models import checks
from streamtick.models.checks import Floats

# The supremum is taken over these distances from the long-run level: close together where the score bends.
_STARTS = np.sinh(np.linspace(-4.0, 4.0, 41))
_STEP = 1e-5


class Invertibility(NamedTuple):
    contractions: Floats
    """After 1, 2, ... steps: the mean over the blocks of the greatest ``log |d theta / d start|``."""

    @property
    def order(self) -> int | None:
        """The fewest steps after which that is negative. None if it never is."""
        return int(np.argmax(self.contractions < 0)) + 1 if self.holds else None

    @property
    def holds(self) -> bool:
        return bool((self.contractions < 0).any())


def check_invertibility(
    scores: Callable[[Floats, Floats], Floats],
    dynamics: tuple[float, float, float],
    limits: tuple[float, float],
    moves: Floats,
    orders: int,
    blocks: int,
) -> Invertibility:
    if checks.whole("orders", orders, 1) > len(moves):
        raise ValueError(f"too few observations: {orders} orders need as many, got {len(moves)}")
    omega, beta, alpha = dynamics
    firsts = np.unique(np.linspace(0, len(moves) - orders, checks.whole("blocks", blocks, 1)).astype(int))
    thetas = np.tile(np.clip(omega / (1 - beta) + _STARTS, *limits), len(firsts))
    log_slopes, contractions = np.zeros(len(thetas)), np.empty(orders)
    for step in range(orders):
        ys = np.repeat(moves[firsts + step], len(_STARTS))
        above, below = scores(thetas + _STEP, ys), scores(thetas - _STEP, ys)
        log_slopes += np.log(np.maximum(np.abs(beta + alpha * (above - below) / (2 * _STEP)), 1e-300))
        thetas = np.clip(omega + beta * thetas + alpha * (above + below) / 2, *limits)
        contractions[step] = log_slopes.reshape(len(firsts), -1).max(axis=1).mean()
    return Invertibility(contractions)
