"""This module maps the parameters to the coordinates in which the likelihood is maximised."""

import math
from collections.abc import Mapping

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.trawl.pairs import Pairs
from streamtick.models.trawl.process import Process, joined

OVERDISPERSION = (1e-4, 1e6)

_SIDES = ("", "_down")
_RATES = ({"nu", "m", "psi_up", "m_up"}, {"psi_down", "m_down"})
_PROBABILITIES = ({"p", "p_up"}, {"p_down"})


class Space:
    """The logs of each count's mean and of its ``mean / size``, then the shape's coordinates.

    Attributes:
        first: The point of `start`, but for what is held.
        bounds: The range of each coordinate. One that is not free has equal ends.
    """

    def __init__(
        self,
        pairs: Pairs,
        start: Process,
        held: Mapping[str, float],
        overdispersion: tuple[float, float] = OVERDISPERSION,
    ) -> None:
        self._start, self._is_poisson, sizes = start, math.isinf(start.size), np.abs(pairs.cells)
        self._rates = [next((held[name] for name in names & held.keys()), None) for names in _RATES]
        means = sizes.mean() / 100, sizes.max() + 1
        if start.down is not None:  # each count is about half the variance, and its tail sets the cost
            means = sizes.mean() / 1e6, 10 * np.mean(sizes**2) + 1
            overdispersion = overdispersion[0], min(overdispersion[1], sizes.max() + 10)

        self.bounds: dict[str, tuple[float, float]] = {}
        first = []
        sides = zip(_SIDES, start.counts, self._rates, _PROBABILITIES, strict=False)
        for side, (mean, size), rate, probabilities in sides:
            odds = [held[name] / (1 - held[name]) for name in probabilities & held.keys()]
            self.bounds["mean" + side] = _logs(*means) if rate is None else (0.0, 0.0)
            self.bounds["overdispersion" + side] = (
                (0.0, 0.0) if self._is_poisson else _logs(*odds * 2 or overdispersion)
            )
            first += [mean, 1.0 if self._is_poisson else mean / size]
        shape = start.shape.holding(held)
        self.bounds |= shape.ranges(pairs.dt)
        self.bounds |= {name: (value, value) for name, value in shape.coordinates().items() if name in held}
        low, high = np.array(list(self.bounds.values())).T
        self.first = np.clip([*np.log(first), *shape.coordinates().values()], low, high)

    def process_at(self, point: Floats) -> Process:
        sides = len(self._start.counts)
        shape, counts = self._start.shape.at(point[2 * sides :]), []
        means_and_ratios = np.exp(point[: 2 * sides]).reshape(-1, 2).tolist()
        for (mean, ratio), rate in zip(means_and_ratios, self._rates, strict=False):
            if rate is not None:
                mean = rate * shape.area() * ratio
            counts.append((mean, math.inf if self._is_poisson else mean / ratio))
        return joined(counts, shape)

    def is_free(self, name: str) -> bool:
        return self.bounds[name][0] < self.bounds[name][1]


def _logs(low: float, high: float) -> tuple[float, float]:
    return math.log(low), math.log(high)
