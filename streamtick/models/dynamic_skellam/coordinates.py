"""This module maps the parameters to coordinates in which the likelihood is easier to maximise."""

import math
from collections.abc import Mapping

import numpy as np

from streamtick.models.checks import Floats
from streamtick.models.dynamic_skellam.belief import LEAST_THETA, MOST_THETA, Params
from streamtick.models.estimation.optimise import Bounds

NAMES = ("c", "phi[0]", "phi[1]", "sigma[0]", "sigma[1]", "gamma", "rho")
"""What the public model calls each of `Params`."""

LIMITS: Bounds = {"phi": (-0.99, 0.99999), "sigma": (1e-4, 2.0), "gamma": (0.0, 0.99), "rho": (-0.999, 1.0)}

_MOST_GAP = 4.0
_LEAST_GAP = 1e-13  # between one and rho, or phi


class Coordinates:
    """The long-run level; the mean and the gap of the two ``log(1 - phi)``, and of the two ``log(sigma)``;
    gamma; and Fisher's transform of rho. The data fix a gap far more tightly than a mean.

    Args:
        limits: For phi and sigma, these bound the mean of the pair.
        fixed: Values to hold, by `NAMES`.
        symmetric: Give both intensities the same phi and sigma.
    """

    def __init__(self, limits: Bounds, fixed: Mapping[str, float], symmetric: bool = False) -> None:
        self._fixed = fixed
        gaps = (0.0, 0.0) if symmetric else (-_MOST_GAP, _MOST_GAP)
        self.bounds = {
            "c": (LEAST_THETA, MOST_THETA),
            "phi": (math.log1p(-limits["phi"][1]), math.log1p(-limits["phi"][0])),
            "phi gap": gaps,
            "sigma": (math.log(limits["sigma"][0]), math.log(limits["sigma"][1])),
            "sigma gap": gaps,
            "gamma": limits["gamma"],
            "rho": (_fisher(limits["rho"][0]), _fisher(limits["rho"][1])),
        }
        for coordinate in self.bounds:
            held = [name in fixed for name in _moved_by(coordinate)]
            if any(held) if coordinate.endswith("gap") else all(held):
                self.bounds[coordinate] = (0.0, 0.0)

    def point_of(self, params: Params) -> Floats:
        decays = np.log1p([-params.phi_up, -params.phi_down])
        sigmas = np.log(np.maximum([params.sigma_up, params.sigma_down], LIMITS["sigma"][0]))
        level = params.c / math.exp(decays.mean())
        pairs = decays.mean(), decays[0] - decays[1], sigmas.mean(), sigmas[0] - sigmas[1]
        low, high = np.array(list(self.bounds.values())).T
        return np.asarray(np.clip([level, *pairs, params.gamma, _fisher(params.rho)], low, high))

    def params_at(self, point: Floats) -> Params:
        level, decay, decay_gap, sigma, sigma_gap, gamma, rho = map(float, point)
        phis = [max(-math.expm1(decay + half * decay_gap), _LEAST_GAP - 1) for half in (0.5, -0.5)]
        sigmas = [math.exp(sigma + half * sigma_gap) for half in (0.5, -0.5)]
        named = dict(zip(NAMES[1:], [*phis, *sigmas, gamma, math.tanh(rho)], strict=True)) | dict(self._fixed)
        named.setdefault("c", level * math.sqrt((1 - named["phi[0]"]) * (1 - named["phi[1]"])))
        return Params(*(named[name] for name in NAMES))

    def names_on(self, bounds_reached: tuple[str, ...]) -> tuple[str, ...]:
        """The parameters that these coordinates have taken to a limit."""
        reached = (each for each in bounds_reached if self.bounds[each][0] < self.bounds[each][1])
        return tuple(dict.fromkeys(name for each in reached for name in _moved_by(each)))


def _moved_by(coordinate: str) -> list[str]:
    return [name for name in NAMES if name.partition("[")[0] == coordinate.removesuffix(" gap")]


def _fisher(rho: float) -> float:
    return math.atanh(min(max(rho, _LEAST_GAP - 1), 1 - _LEAST_GAP))
