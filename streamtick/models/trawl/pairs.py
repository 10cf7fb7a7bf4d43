"""This module counts the pairs of observations at each lag, and computes their likelihood (3.2)."""

import math
from functools import cached_property

import numpy as np

from streamtick.models.checks import Floats, Integers
from streamtick.models.trawl import kernels, signed
from streamtick.models.trawl.process import Process


class Pairs:
    """The likelihood depends on the data only through how often each (lag, x, x') occurs.

    `cells` is one series, or a row for each of several.
    """

    def __init__(self, cells: Floats, dt: float, lags: int) -> None:
        self.cells, self.dt, self.lags = cells, dt, lags
        self._lag_times = dt * np.arange(1, lags + 1, dtype=np.float64)
        self._values, ranks = np.unique(cells, return_inverse=True)
        shape = (lags, len(self._values), len(self._values))
        keys = []
        for lag in range(1, lags + 1):
            earlier, later = ranks[..., :-lag].ravel(), ranks[..., lag:].ravel()
            low, high = np.minimum(earlier, later), np.maximum(earlier, later)
            keys.append(np.ravel_multi_index((lag - 1, low, high), shape))
        self._keys = np.concatenate(keys)
        self._distinct, self.repeats = _tally(self._keys, math.prod(shape))
        self._pairs = np.column_stack(np.unravel_index(self._distinct, shape)).astype(np.int64, order="C")

    def __len__(self) -> int:
        return len(self._keys)

    def shared_terms(self) -> float:
        """For counts, how many terms of the sum (3.4) one evaluation takes."""
        return float(self._values[self._pairs[:, 1]].sum())

    @property
    def distinct(self) -> int:
        return len(self._pairs)

    def loglik(self, process: Process) -> float:
        return float(np.sum(self.repeats * self.log_pairs(process)))

    def contributions(self, process: Process) -> Floats:
        """The likelihood, split by the time of each pair's first observation, or else by the row."""
        owners, which = self._places
        return np.bincount(owners, self.log_pairs(process)[which]).astype(np.float64)

    @cached_property
    def _places(self) -> tuple[Integers, Integers]:
        """For each pair, its time or row, and which distinct pair it is."""
        parts = np.indices(self.cells.shape)[0]
        owners = np.concatenate([parts[..., :-lag].ravel() for lag in range(1, self.lags + 1)])
        return owners, np.searchsorted(self._distinct, self._keys)

    def log_pairs(self, process: Process) -> Floats:
        """The log probability of each distinct pair, which occurs `repeats` times."""
        out, rhos = np.empty(len(self._pairs)), process.shape.correlation(self._lag_times)
        if process.down is None:
            scratch = np.empty(len(self._values))
            kernels.fill_log_pairs(self._pairs, self._values, process.mean, process.size, rhos, scratch, out)
            return out
        for lag, rho in enumerate(rhos):
            rows = self._pairs[:, 0] == lag
            xs, others = self._values[self._pairs[rows, 1:]].T
            out[rows] = signed.log_joint(xs, others, process.counts[0], process.down, rho)
        return out


def _tally(keys: Integers, possible: int) -> tuple[Integers, Integers]:
    """The distinct keys and how often they occur, by counting if there is room."""
    if possible > 4 * len(keys):
        return np.unique(keys, return_counts=True)
    repeats = np.bincount(keys, minlength=possible)
    distinct = np.flatnonzero(repeats)
    return distinct, repeats[distinct]
