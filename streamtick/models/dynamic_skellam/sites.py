"""NAIS replaces each observation by a Gaussian factor (17), or site. This module fits them, by (22)."""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats
from streamtick.models.distributions import skellam
from streamtick.models.dynamic_skellam.belief import LEAST_THETA, MOST_THETA, clip
from streamtick.models.dynamic_skellam.kernels import gauss_hermite

_LEAST_VARIANCE, _MOST_VARIANCE = 1e-9, 1.0  # of the grid that a factor is fitted on
_MOST_LOG_WEIGHT = 3.0  # so that no one point of that grid decides a regression
_NEIGHBOURS = 21
_LEVEL_POWERS, _TILT_POWERS = np.array([[0, 1, 0, 2, 1, 0], [0, 0, 1, 0, 1, 2]])


class Sites(NamedTuple):
    """Each factor's log is ``slope' x - x' curvature x / 2``, at ``x = signal - centre``."""

    centre: Floats
    slope: Floats
    curvature: Floats

    def copy(self) -> "Sites":
        return Sites(*(part.copy() for part in self))

    def around(self, centre: Floats) -> "Sites":
        """The same factors about another centre, up to a constant."""
        slope = self.slope - np.einsum("kij,kj->ki", self.curvature, centre - self.centre)
        return Sites(np.ascontiguousarray(centre), slope, self.curvature)


class Observations(NamedTuple):
    ys: Floats
    """NaN where one is missing."""
    gamma: float
    ceiling: float
    """That of a logistic link. Infinity makes the link exponential."""


def first_guess(ys: Floats) -> Sites:
    """The first factors, as if each observation had been typical of its neighbours."""
    seen, window = ~np.isnan(ys), np.ones(min(_NEIGHBOURS, len(ys)))
    squares, counts = (np.convolve(part, window, "same") for part in (np.nan_to_num(ys) ** 2, seen))
    intensity = 0.5 * (squares + 1.0) / (counts + 1.0)
    curvature = np.zeros((len(ys), 2, 2))
    curvature[:, 0, 0], curvature[:, 1, 1] = 0.5 * seen, 0.5 * seen * intensity
    return Sites(np.column_stack([np.log(intensity), np.zeros(len(ys))]), np.zeros((len(ys), 2)), curvature)


def roots(variances: Floats, least: float, most: float) -> Floats:
    """Lower Cholesky factors, whose two conditional variances are kept in a range."""
    lower = np.zeros_like(variances)
    level = np.maximum(variances[:, 0, 0], least)
    lower[:, 0, 0] = np.sqrt(np.minimum(level, most))
    lower[:, 1, 0] = variances[:, 0, 1] / level * lower[:, 0, 0]
    lower[:, 1, 1] = np.sqrt(np.clip(variances[:, 1, 1] - variances[:, 0, 1] ** 2 / level, least, most))
    return lower


def regress(
    observations: Observations, sites: Sites, variances: Floats, points: int
) -> tuple[Floats, Floats, float]:
    """What to add to the slopes and the curvatures, and the largest such change in standard units."""
    n, lower = len(variances), roots(variances, _LEAST_VARIANCE, _MOST_VARIANCE)
    moments, products = np.zeros((n, 5, 5)), np.zeros((n, 3, 3))
    _sum_over_grids(observations, sites, lower, *gauss_hermite(points), moments, products)
    normal = moments[:, _LEVEL_POWERS[:, None] + _LEVEL_POWERS, _TILT_POWERS[:, None] + _TILT_POWERS]
    normal[np.isnan(observations.ys)] = np.eye(6)
    found = np.linalg.solve(normal, products[:, _LEVEL_POWERS, _TILT_POWERS, None])[:, :, 0]
    inverse = np.linalg.inv(lower)
    bend = found[:, [[3, 4], [4, 5]]] * [[-2.0, -1.0], [-1.0, -2.0]]
    slope = np.einsum("ki,kij->kj", found[:, 1:3], inverse)
    return slope, inverse.transpose(0, 2, 1) @ bend @ inverse, float(np.abs(found[:, 1:]).max())


@helper
def log_site(sites: Sites, k: int, level: float, tilt: float) -> float:
    """The log of factor `k`, at this distance from its centre."""
    c = sites.curvature
    bend = c[k, 0, 0] * level * level + 2.0 * c[k, 0, 1] * level * tilt + c[k, 1, 1] * tilt * tilt
    return float(sites.slope[k, 0] * level + sites.slope[k, 1] * tilt - 0.5 * bend)


def log_intensities(signals: Floats, ceiling: float) -> Floats:
    """The link (6), for log intensities or signals of any shape."""
    return np.asarray(-np.logaddexp(-np.clip(signals, LEAST_THETA, MOST_THETA), -math.log(ceiling)))


@helper
def _linked(observations: Observations, level: float, tilt: float) -> tuple[float, float]:
    """`log_intensities`, for a level and a tilt."""
    if observations.ceiling < math.inf or abs(level) + 0.5 * abs(tilt) > MOST_THETA:
        up = clip(level + 0.5 * tilt, LEAST_THETA, MOST_THETA)
        down = clip(level - 0.5 * tilt, LEAST_THETA, MOST_THETA)
        up -= math.log1p(math.exp(up) / observations.ceiling)
        down -= math.log1p(math.exp(down) / observations.ceiling)
        return 0.5 * (up + down), up - down
    return level, tilt


@helper
def _log_mass(observations: Observations, y: float, level: float, tilt: float) -> float:
    level, tilt = _linked(observations, level, tilt)
    plain = skellam.log_balanced(y, level)[0] + skellam.log_tilting(y, level, tilt)
    return skellam.inflated(y, plain, observations.gamma)


@kernel
def _sum_over_grids(
    observations: Observations,
    sites: Sites,
    lower: Floats,
    nodes: Floats,
    weights: Floats,
    moments: Floats,
    products: Floats,
) -> None:
    """The weighted sums of the nodes' powers, alone and times the log importance weight."""
    for k, y in enumerate(observations.ys):
        if math.isnan(y):
            continue
        at_centre = _log_mass(observations, y, sites.centre[k, 0], sites.centre[k, 1])
        last_level = balanced = math.nan
        for i, row in enumerate(nodes):
            w0 = w1 = w2 = w3 = w4 = r0 = r1 = r2 = 0.0
            for j, z in enumerate(nodes):
                rise, turn = lower[k, 0, 0] * row, lower[k, 1, 0] * row + lower[k, 1, 1] * z
                level, tilt = _linked(observations, sites.centre[k, 0] + rise, sites.centre[k, 1] + turn)
                if level != last_level:  # with the exponential link, one Bessel function serves a row
                    last_level, balanced = level, skellam.log_balanced(y, level)[0]
                plain = balanced + skellam.log_tilting(y, level, tilt)
                residual = skellam.inflated(y, plain, observations.gamma) - at_centre
                residual -= log_site(sites, k, rise, turn)
                w = weights[j] * math.exp(clip(residual, -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT))
                w0, w1, w2, w3, w4 = w0 + w, w1 + w * z, w2 + w * z**2, w3 + w * z**3, w4 + w * z**4
                r0, r1, r2 = r0 + w * residual, r1 + w * residual * z, r2 + w * residual * z**2
            factor = weights[i]
            for power in range(5):
                for other, total in enumerate((w0, w1, w2, w3, w4)):
                    moments[k, power, other] += factor * total
                if power < 3:
                    for other, total in enumerate((r0, r1, r2)):
                        products[k, power, other] += factor * total
                factor *= row


@kernel
def add_log_weights(
    observations: Observations,
    sites: Sites,
    means: Floats,
    deviations: Floats,
    by_draw: Floats,
    by_site: Floats,
) -> None:
    """Add (16) to both totals, for each deviation from the means and its mirror image."""
    for pair in range(len(deviations)):
        for k, y in enumerate(observations.ys):
            if math.isnan(y):
                continue
            for side, sign in enumerate((1.0, -1.0)):
                level = means[k, 0] + sign * deviations[pair, k, 0]
                tilt = means[k, 1] + sign * deviations[pair, k, 1]
                stand_in = log_site(sites, k, level - sites.centre[k, 0], tilt - sites.centre[k, 1])
                log_weight = _log_mass(observations, y, level, tilt) - stand_in
                by_draw[2 * pair + side] += log_weight
                by_site[k] += log_weight
