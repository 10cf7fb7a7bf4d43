"""This module simulates a trawl process exactly, as a sum of jumps that arrive and later expire."""

import math

import numpy as np

from streamtick.models.checks import Floats, Integers
from streamtick.models.distributions import counts
from streamtick.models.trawl import signed
from streamtick.models.trawl.process import Process


def path(rng: np.random.Generator, now: int | None, process: Process, correlations: Floats) -> Integers:
    """The observations after one of `now`, or a stationary path if that is None.

    `correlations` are at lags 0 to ``n + 1``, for ``n`` observations.
    """
    if process.down is None:
        return _counts(rng, now, process.mean, process.size, correlations)
    down = None if now is None else signed.draw_subtracted(rng, now, process.counts[0], process.down)
    up = None if now is None or down is None else now + down
    added = _counts(rng, up, *process.counts[0], correlations)
    return added - _counts(rng, down, *process.down, correlations)


def _counts(
    rng: np.random.Generator, now: int | None, mean: float, size: float, correlations: Floats
) -> Integers:
    n = len(correlations) - 2
    p = counts.recurrence(mean, size)[1]
    alive = -counts.logpmf(0.0, mean, size)  # the mean number of jumps at any time

    def jump_sizes(number: int) -> Integers:
        return np.ones(number, np.int64) if math.isinf(size) else rng.logseries(p, number)

    def lifetimes(number: int, survival: Floats) -> Integers:
        """For how many of the lags in `survival` each jump is still there."""
        return np.asarray(np.searchsorted(-survival, -rng.random(number) * survival[0]))

    old = jump_sizes(rng.poisson(alive)) if now is None else _split(rng, now, size)
    changes = np.zeros(2 * n + 2, np.int64)
    changes[0] = old.sum()
    np.subtract.at(changes, lifetimes(len(old), correlations) - 1, old)

    # The part of the trawl that is new at a step, and still covered so many steps later.
    newcomers = np.maximum(correlations[:-1] - correlations[1:], 0.0)
    births = np.repeat(np.arange(n), rng.poisson(alive * newcomers[0], n))
    sizes = jump_sizes(len(births))
    np.add.at(changes, births, sizes)
    np.subtract.at(changes, births + lifetimes(len(births), newcomers), sizes)
    return changes[:n].cumsum()


def _split(rng: np.random.Generator, count: int, size: float) -> Integers:
    """The sizes of the jumps that make up a known count, which follow Ewens's sampling formula."""
    if math.isinf(size):
        return np.ones(count, np.int64)
    parts = []
    while count:
        parts.append(1 + rng.binomial(count - 1, rng.beta(1, size)))
        count -= parts[-1]
    return np.array(parts, np.int64)
