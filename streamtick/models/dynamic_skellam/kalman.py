"""This is Kalman filtering, smoothing and simulation smoothing, with Gaussian `Sites` as observations.

The paper's pseudo-observations need each ``C`` of (17) to be positive definite. The Skellam log pmf is not
concave, so these recursions take the factors as they are. They invert nothing larger than two by two, so the
state may be long and its noise singular. Vectors are columns, and a signal is a level and a tilt.
"""

import math
from typing import NamedTuple

import numpy as np

from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import Floats, Integers
from streamtick.models.dynamic_skellam.sites import Sites, log_site

_MOST_CONVEX = 0.5  # no factor may more than double a variance
_KNOWN = 1e-10  # the share of its variance below which a signal is known already


class System(NamedTuple):
    """Equations (7) and (8). A first axis of length one stands for every observation, or every time."""

    times: Integers
    offset: Floats
    design: Floats
    drift: Floats
    transition: Floats
    noise: Floats
    start_mean: Floats
    start_variance: Floats


class Filtered(NamedTuple):
    """The Kalman filter's output for each observation, given those before it."""

    mean: Floats
    variance: Floats
    loading: Floats
    """The covariance of the signal with the state."""
    pull: Floats
    precision: Floats
    """The state's mean moves by ``loading' pull``, and its variance by ``-loading' precision loading``."""
    log_integral: Floats
    """Of the factor. Their sum is the log of ``g(y)`` in (14)."""


class Backward(NamedTuple):
    """How to draw each signal, given those after it."""

    root: Floats
    """The lower Cholesky factor of its variance."""
    gain: Floats
    """What the two normal numbers of that draw tell about the state."""


def run_filter(system: System, sites: Sites) -> Filtered:
    """Filter, weakening in place any of the `sites` that would leave the density improper."""
    n, m = len(system.times), len(system.start_mean)
    out = Filtered(*(np.zeros((n, *shape)) for shape in ((2, 1), (2, 2), (2, m), (2, 1), (2, 2), ())))
    _filter(system, sites, out, system.start_mean.copy(), system.start_variance.copy(), np.empty((m + 2, m)))
    return out


def smoothed_means(system: System, filtered: Filtered) -> Floats:
    means = filtered.mean.reshape(1, -1, 2).copy()
    _carry_back(system, filtered, filtered.pull, means, _no_backward(system))
    return np.asarray(means[0])


def smooth(system: System, filtered: Filtered) -> tuple[Floats, Floats]:
    """The mean and the variance of each signal, given every factor: (19)."""
    return smoothed_means(system, filtered), _narrowed(system, filtered, _no_backward(system))


def prepare_draws(system: System, filtered: Filtered) -> Backward:
    backward = Backward(np.zeros_like(filtered.variance), np.zeros_like(filtered.loading))
    _narrowed(system, filtered, backward)
    return backward


def to_deviations(system: System, filtered: Filtered, backward: Backward, normals: Floats) -> None:
    """Turn standard normals, by draw, observation and signal, into deviations from the smoothed mean."""
    _carry_back(system, filtered, np.zeros_like(filtered.pull), normals, backward)


def _no_backward(system: System) -> Backward:
    return Backward(np.empty((0, 2, 2)), np.empty((0, 2, len(system.start_mean))))


def _carry_back(system: System, filtered: Filtered, pull: Floats, paths: Floats, backward: Backward) -> None:
    m, columns = len(system.start_mean), len(paths)
    _signals(system, filtered, backward, pull, paths, np.zeros((2, m, columns)), np.empty((3, 2, columns)))


def _narrowed(system: System, filtered: Filtered, backward: Backward) -> Floats:
    m, variances = len(system.start_mean), filtered.variance.copy()
    _variances(system, filtered, backward, variances, np.zeros((2, m, m)), np.empty((2, 2, m)))
    return variances


@helper
def _add_product(out: Floats, left: Floats, right: Floats, scale: float) -> None:
    """Zeros on the left cost nothing, which makes a panel's sparse matrices cheap."""
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            if left[i, k] != 0.0:
                factor = scale * left[i, k]
                for j in range(right.shape[1]):
                    out[i, j] += factor * right[k, j]


@helper
def _product(out: Floats, left: Floats, right: Floats) -> None:
    out.fill(0.0)
    _add_product(out, left, right, 1.0)


@helper
def _copy(out: Floats, source: Floats) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@helper
def _keep_proper(curvature: Floats, variance: Floats) -> None:
    """Shrink the convex part of a factor until the variance can bear it."""
    a, b, d = curvature[0, 0], curvature[0, 1], curvature[1, 1]
    middle, radius = 0.5 * (a + d), math.hypot(0.5 * (a - d), b)
    least, most = middle - radius, middle + radius
    if least >= 0.0:
        return
    if most > 0.0:
        share = least / (least - most)
        a, b, d = share * (a - most), share * b, share * (d - most)
    convexity = -(a * variance[0, 0] + 2.0 * b * variance[0, 1] + d * variance[1, 1])
    if convexity > _MOST_CONVEX:
        cut = 1.0 - _MOST_CONVEX / convexity
        curvature[0, 0] -= cut * a
        curvature[0, 1] -= cut * b
        curvature[1, 0] -= cut * b
        curvature[1, 1] -= cut * d


@helper
def _absorb(sites: Sites, k: int, out: Filtered) -> None:
    """Integrate one factor against its signal's prediction."""
    c, f = sites.curvature[k], out.variance[k]
    _keep_proper(c, f)
    level, tilt = out.mean[k, 0, 0] - sites.centre[k, 0], out.mean[k, 1, 0] - sites.centre[k, 1]
    slope_0 = sites.slope[k, 0] - c[0, 0] * level - c[0, 1] * tilt
    slope_1 = sites.slope[k, 1] - c[0, 1] * level - c[1, 1] * tilt
    a00, a01 = 1.0 + c[0, 0] * f[0, 0] + c[0, 1] * f[0, 1], c[0, 0] * f[0, 1] + c[0, 1] * f[1, 1]
    a10, a11 = c[0, 1] * f[0, 0] + c[1, 1] * f[0, 1], 1.0 + c[0, 1] * f[0, 1] + c[1, 1] * f[1, 1]
    determinant = a00 * a11 - a01 * a10
    pull_0 = (a11 * slope_0 - a01 * slope_1) / determinant
    pull_1 = (a00 * slope_1 - a10 * slope_0) / determinant
    out.pull[k, 0, 0], out.pull[k, 1, 0] = pull_0, pull_1
    out.precision[k, 0, 0] = (a11 * c[0, 0] - a01 * c[0, 1]) / determinant
    out.precision[k, 0, 1] = out.precision[k, 1, 0] = (a11 * c[0, 1] - a01 * c[1, 1]) / determinant
    out.precision[k, 1, 1] = (a00 * c[1, 1] - a10 * c[0, 1]) / determinant
    gain = slope_0 * (f[0, 0] * pull_0 + f[0, 1] * pull_1) + slope_1 * (f[0, 1] * pull_0 + f[1, 1] * pull_1)
    out.log_integral[k] = log_site(sites, k, level, tilt) + 0.5 * (gain - math.log(determinant))


@kernel
def _filter(
    system: System, sites: Sites, out: Filtered, mean: Floats, variance: Floats, work: Floats
) -> None:
    square, pair, column, now = work[2:], work[:2], work[:1].T, 0
    for k in range(len(system.times)):
        while now < system.times[k]:
            transition = system.transition[now % len(system.transition)]
            _copy(column, mean)
            _copy(mean, system.drift[now % len(system.drift)])
            _add_product(mean, transition, column, 1.0)
            _product(square, transition, variance)
            _copy(variance, system.noise[now % len(system.noise)])
            _add_product(variance, transition, square.T, 1.0)
            now += 1
        design, loading = system.design[k % len(system.design)], out.loading[k]
        _product(loading, design, variance)
        _product(out.variance[k], design, loading.T)
        _copy(out.mean[k], system.offset[k % len(system.offset)])
        _add_product(out.mean[k], design, mean, 1.0)
        _absorb(sites, k, out)
        _add_product(mean, loading.T, out.pull[k], 1.0)
        _product(pair, out.precision[k], loading)
        _add_product(variance, loading.T, pair, -1.0)


@kernel
def _signals(
    system: System,
    filtered: Filtered,
    backward: Backward,
    pull: Floats,
    paths: Floats,
    states: Floats,
    pairs: Floats,
) -> None:
    """Add to each path what later factors say of it or, given a `backward` pass, draw it.

    ``r`` here and ``n`` below are the r and N of Durbin and Koopman's smoother.
    """
    r, spare, shift, change, own = states[0], states[1], pairs[0], pairs[1], pairs[2]
    now, drawing = system.times[-1], len(backward.root) > 0
    for k in range(len(system.times) - 1, -1, -1):
        while now > system.times[k]:
            now -= 1
            _product(spare, system.transition[now % len(system.transition)].T, r)
            r, spare = spare, r
        _product(shift, filtered.loading[k], r)
        for i in range(2):
            for path in range(len(paths)):
                change[i, path], own[i, path] = pull[k, i, 0], paths[path, k, i]
        _add_product(change, filtered.precision[k], shift, -1.0)
        _add_product(r, system.design[k % len(system.design)].T, change, 1.0)
        _add_product(shift, filtered.variance[k], change, 1.0)
        if drawing:
            _add_product(shift, backward.root[k], own, 1.0)
            _add_product(r, backward.gain[k].T, own, 1.0)
        for i in range(2):
            for path in range(len(paths)):
                paths[path, k, i] = shift[i, path] + (0.0 if drawing else own[i, path])


@kernel
def _variances(
    system: System, filtered: Filtered, backward: Backward, variances: Floats, squares: Floats, pairs: Floats
) -> None:
    """Narrow the predicted variances by later factors and, if `backward` is not empty, by later draws too."""
    n, spare, weighted, half = squares[0], squares[1], pairs[0], pairs[1]
    now = system.times[-1]
    for k in range(len(system.times) - 1, -1, -1):
        while now > system.times[k]:
            now -= 1
            transition = system.transition[now % len(system.transition)]
            _product(spare, transition.T, n)
            _product(n, transition.T, spare.T)
        design = system.design[k % len(system.design)]
        loading, precision = filtered.loading[k], filtered.precision[k]
        # N becomes L' N L + Z' G Z for L = I - M' G Z, one side at a time.
        _product(weighted, loading, n)
        _product(half, precision, weighted)
        _add_product(n, design.T, half, -1.0)
        _product(weighted, loading, n.T)
        _product(half, precision, design)
        _add_product(half, precision, weighted, -1.0)
        _add_product(n.T, design.T, half, 1.0)
        _product(weighted, loading, n)
        _add_product(variances[k], weighted, loading.T, -1.0)
        if len(backward.root):
            known = _KNOWN * (filtered.variance[k, 0, 0] + filtered.variance[k, 1, 1])
            _condition(variances[k], known, design, weighted, backward.root[k], backward.gain[k])
            _add_product(n, backward.gain[k].T, backward.gain[k], 1.0)


@helper
def _condition(
    variance: Floats, known: float, design: Floats, weighted: Floats, root: Floats, gain: Floats
) -> None:
    if variance[0, 0] > known:
        root[0, 0] = math.sqrt(variance[0, 0])
        root[1, 0] = variance[0, 1] / root[0, 0]
        for j in range(gain.shape[1]):
            gain[0, j] = (design[0, j] - weighted[0, j]) / root[0, 0]
    rest = variance[1, 1] - root[1, 0] ** 2
    if rest > known:
        root[1, 1] = math.sqrt(rest)
        for j in range(gain.shape[1]):
            gain[1, j] = (design[1, j] - weighted[1, j] - root[1, 0] * gain[0, j]) / root[1, 1]
