"""This module computes the conditional likelihood (9) and its gradient, by FFT convolution in blocks."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from streamtick.models.checks import Flags, Floats
from streamtick.models.distributions import counts
from streamtick.models.estimation.newton import Slope
from streamtick.models.infigarch.kernels import LEAST_INTENSITY, fill_weights
from streamtick.models.infigarch.weights import weights

DYNAMICS = ("alpha", "beta", "d", "eta")
STEP = 1e-6

_LAGS_IN_A_BLOCK = 4  # short transforms stay in the cache, and run several at once


def point_of(params: Mapping[str, Any]) -> Floats:
    """The coordinates of alpha, beta, d, eta, level and phi."""
    return np.hstack(
        [*(params[name] for name in DYNAMICS), math.log(params["level"]), math.log(params["phi"])]
    )


class Likelihood:
    """The likelihood of counts with seasonal means `mus`, at (alphas, betas, d, eta, log level, log phi).

    Args:
        orders: How many alphas and betas there are.
        outliers: Counts that are neither scored nor remembered.
        presample: How many counts at the start are remembered but not scored.
    """

    def __init__(
        self,
        observed: Floats,
        mus: Floats,
        lags: int,
        *,
        poisson: bool,
        orders: tuple[int, int] = (1, 1),
        outliers: Flags | None = None,
        presample: int = 0,
    ) -> None:
        self.mus, self.lags, self.poisson, self.orders = mus, lags, poisson, orders
        kept = np.ones(len(observed), bool) if outliers is None else ~outliers
        self._scored = slice(presample, None) if kept.all() else presample + np.flatnonzero(kept[presample:])
        self._has_outliers = not kept.all()
        self.observed = observed[self._scored]
        self._length = fft.next_fast_len(
            min(len(observed) + lags + 1, max(_LAGS_IN_A_BLOCK * lags, 1024)), real=True
        )
        self._ratios = self._in_blocks(np.where(kept, observed / mus, 0.0))
        self._kept = self._in_blocks(kept.astype(np.float64))
        self._distinct, self._repeats = np.unique(self.observed, return_counts=True)
        self._anchors = np.maximum(self.observed, 1.0)

    def weights_at(self, point: Floats) -> Floats:
        p, q = self.orders
        if p == q == 1:  # a fit asks hundreds of times
            psi = np.empty(self.lags)
            fill_weights(point[0], point[1], point[2], point[3], psi)
            return psi
        return weights(self.lags, point[:p], point[p : p + q], point[p + q], point[p + q + 1])

    def path(self, params: Mapping[str, Any]) -> Floats:
        """The intensities of the counts that are scored."""
        return self._convolve(self.weights_at(point_of(params)), params["level"])[0]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return self.slope_at(point)[:2]

    def slope_at(self, point: Floats, free: Flags | None = None) -> Slope:
        """The likelihood and its derivatives. Those by dynamics that are not `free` are left at zero."""
        level, phi = math.exp(point[-2]), math.inf if self.poisson else math.exp(point[-1])
        psi = self.weights_at(point)
        intensities, deviations = self._convolve(psi, level)
        variances = intensities if self.poisson else counts.variance(intensities, phi)
        pull = (self.observed - intensities) / variances

        weighted = np.zeros(len(deviations) * (self._length - self.lags))
        weighted[: len(self.mus)][self._scored] = pull * self.mus[self._scored]
        blocks = np.zeros((len(deviations), self._length))
        blocks[:, self.lags :] = weighted.reshape(len(blocks), -1)
        spectrum = fft.rfft(blocks)
        by_psi = self._by_lag(spectrum, deviations)

        gradient = np.zeros(len(point))
        moving = np.arange(len(point) - 2) if free is None else np.flatnonzero(free[:-2])
        steps = STEP * np.eye(len(point))[moving]
        changes = [self.weights_at(point + step) - self.weights_at(point - step) for step in steps]
        psi_slopes = np.reshape(changes, (len(moving), self.lags)) / (2 * STEP)
        gradient[moving] = np.sum(by_psi * psi_slopes, axis=1)
        gradient[-2] = level * (weighted.sum() - np.sum(psi * self._of_kept(weighted, spectrum)))

        def information() -> Floats:
            """Fisher's information, as if the level moved the first intensities as it does the rest."""
            # It only steers the steps, so single precision will do.
            paths = np.empty((len(moving) + 1, len(self.mus)), np.float32)
            paths[:-1] = self._lagged(deviations.astype(np.complex64), psi_slopes.astype(np.float32))
            paths[-1] = level * (1 - psi.sum())
            scales = self.mus[self._scored] / np.sqrt(variances)
            paths = paths[:, self._scored] * scales.astype(np.float32)
            matrix, rows = np.zeros((len(point), len(point))), [*moving, -2]
            matrix[np.ix_(rows, rows)] = np.einsum("it,jt->ij", paths, paths)
            if not self.poisson:
                bends = special.polygamma(1, phi) - special.polygamma(1, self._distinct + phi)
                shares = intensities / (intensities + phi)
                matrix[-1, -1] = abs(phi**2 * np.sum(self._repeats * bends) - phi * shares.sum())
            return matrix

        # The log-gammas are needed only for each distinct count, at a mean beside it. The rest is a ratio.
        anchors = np.maximum(self._distinct, 1.0)
        at_anchors = np.sum(self._repeats * counts.logpmfs(self._distinct, anchors, phi))
        ratios = self.observed * np.log(intensities / self._anchors)
        if self.poisson:
            ratios += self._anchors - intensities
            return Slope(float(at_anchors + ratios.sum()), gradient, information)
        spreads = np.log1p(intensities / phi)
        ratios -= (self.observed + phi) * (spreads - np.log1p(self._anchors / phi))
        rising = np.sum(self._repeats * (special.digamma(self._distinct + phi) - special.digamma(phi)))
        gradient[-1] = phi * (rising - spreads.sum()) - np.sum(pull * intensities)
        return Slope(float(at_anchors + ratios.sum()), gradient, information)

    def _in_blocks(self, series: Floats) -> Any:
        """The transforms of stretches that each begin with the `lags` values before their own."""
        own = self._length - self.lags
        padded = np.pad(series, (self.lags, -len(series) % own))
        return fft.rfft(sliding_window_view(padded, self._length)[::own])

    def _convolve(self, psi: Floats, level: float) -> tuple[Floats, Any]:
        """The intensities, and the transforms of the deviations from the level."""
        deviations = self._ratios - level * self._kept
        intensities = self.mus * (level + self._lagged(deviations, psi))
        return np.maximum(intensities, LEAST_INTENSITY)[self._scored], deviations

    def _lagged(self, blocks: Any, psi: Any) -> Any:
        """The weighted sum of a series' past at each time, from its blocks. `psi` may have several rows."""
        response = fft.rfft(psi, self._length)[..., None, :]
        sums = fft.irfft(blocks * response, self._length, overwrite_x=True)[..., self.lags - 1 : -1]
        return sums.reshape(*psi.shape[:-1], sums.shape[-2] * sums.shape[-1])[..., : len(self.mus)]

    def _of_kept(self, weighted: Floats, spectrum: Any) -> Floats:
        """For each lag, the sum of `weighted` over the times when a count that far back is remembered."""
        if self._has_outliers:
            return self._by_lag(spectrum, self._kept)
        early = np.zeros(self.lags)
        early[: len(weighted)] = weighted[: self.lags]
        return np.asarray(weighted.sum() - early.cumsum())

    def _by_lag(self, later: Any, earlier: Any) -> Floats:
        """The sums of products of two series at each lag from 1, given the transforms of their blocks."""
        return np.asarray(fft.irfft((later * earlier.conj()).sum(axis=0), self._length)[1 : self.lags + 1])
