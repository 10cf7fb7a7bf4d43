"""This module infers an instrument's tick size from its prices."""

import math
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

Prices = NDArray[np.float64]

GRID_TOLERANCE = 1e-3
"""A price this close to the grid, in ticks, is on it."""

ENOUGH_PRICES = 5
"""With fewer distinct prices than this, an inferred tick size may well be too coarse."""

_DECIMAL = [float(f"{digits}e{power}") for power in range(-12, 5) for digits in (1, 2, 2.5, 5)]
_BINARY = [2.0**-power for power in range(3, 9)]
_CANDIDATES = sorted({*_DECIMAL, *_BINARY}, reverse=True)

_QUOTES_ON_GRID = 0.98
_TRADES_ON_GRID = 0.7
"""Trades also print between ticks. A grid twice too coarse would hold about half of them."""
_TRADES_ON_CENTS = 0.45
"""American shares print to a hundredth of a cent, and cheap ones do so nearly half the time."""
_COINCIDENCE = 1e-3


def infer_tick_size(trades: Prices, quotes: Prices) -> float:
    """The coarsest usual tick size on which the prices lie. Always gives an answer.

    Quotes (bids and asks together) decide where there are enough, since trades also print between ticks.
    In doubt the answer is too fine, which costs resolution, rather than too coarse, which hides moves.

    >>> infer_tick_size(np.array([4500.25, 4500.5, 4501.0, 4500.75, 4501.25]), np.array([]))
    0.25
    """
    prices, counts = _levels(quotes)
    from_trades = len(prices) < ENOUGH_PRICES
    if from_trades:
        prices, counts = _levels(np.concatenate([trades, quotes]))
    if not len(prices):
        return 1.0
    # A market that sat on one price all day says no more about the grid than its neighbours do.
    weights = np.minimum(counts, np.sort(counts)[-min(len(counts), ENOUGH_PRICES)])
    grid = _Evidence(prices, weights)
    coarsest = 2 * np.ptp(prices) if np.ptp(prices) > 1e-9 * abs(prices[0]) else math.inf
    candidates = (size for size in _CANDIDATES if size <= coarsest)
    fitting = (size for size in candidates if grid.holds_all(size) or grid.holds_most(size, from_trades))
    return next(fitting, None) or grid.finest_useful()


def _levels(prices: Prices) -> tuple[Prices, NDArray[np.intp]]:
    return np.unique(prices[(np.abs(prices) < 1e15) & (prices != 0)], return_counts=True)


def _digits(size: float) -> int:
    """The significant digits: 25 for 0.025."""
    return int("".join(map(str, Decimal(repr(size)).normalize().as_tuple().digits)))


class _Evidence:
    def __init__(self, prices: Prices, weights: NDArray[np.intp]) -> None:
        self._prices, self._weights = prices, weights
        self._is_single = bool((prices.astype(np.float32) == prices).all())

    def holds_all(self, size: float) -> bool:
        """Whether every price is exactly on the grid, and that is more than luck."""
        exact = self._is_near(size, np.minimum(1e-13 * np.abs(self._prices), GRID_TOLERANCE * size))
        return bool(exact.all()) and self._is_beyond_luck(size, len(self._prices))

    def holds_most(self, size: float, from_trades: bool) -> bool:
        """Whether the prices are on the grid but for noise, rounding and stray prints."""
        is_on = self._is_on(size)
        if (share := self._share(is_on)) < _TRADES_ON_CENTS:  # the least that will ever do
            return False
        levels = len(np.unique(np.rint(self._prices[is_on] / size)))
        if levels < (2 if is_on.all() else ENOUGH_PRICES) or not self._is_beyond_luck(size, levels):
            return False
        if share >= _QUOTES_ON_GRID or not from_trades or _digits(size) == 2:  # round prices are even
            return share >= _QUOTES_ON_GRID
        # Half of the prices on the next finer grid lie on this one anyway: it must have clearly more.
        on_halves = self._weights[self._is_on(size / 2) | is_on].sum()
        lead = self._weights[is_on].sum() / on_halves
        is_clear = lead >= max(_TRADES_ON_GRID, 0.5 + 1.25 / math.sqrt(on_halves))
        has_sub_pennies = size == 0.01 and self._share(self._is_on(0.001)) < 0.95
        return bool(is_clear) and share >= (_TRADES_ON_CENTS if has_sub_pennies else _TRADES_ON_GRID)

    def finest_useful(self) -> float:
        """For prices on no grid at all, such as an index: about a millionth of the price."""
        return max(_CANDIDATES[-1], float(f"1e{math.floor(math.log10(np.median(np.abs(self._prices)))) - 6}"))

    def _is_on(self, size: float) -> NDArray[np.bool_]:
        # Prices that have been through 32-bit floats are off by up to a part in ten million.
        noise = np.minimum(1e-7 * np.abs(self._prices), (0.25 if self._is_single else 0.02) * size)
        is_on = self._is_near(size, noise)
        if size in _BINARY:
            # Fractions get cut to a few decimals: 105.62 for 105 5/8.
            for last_digit in (step for step in (1e-2, 1e-3, 1e-4, 1e-5) if step < size / 6):
                is_on |= self._is_near(last_digit, 1e-6 * last_digit) & self._is_near(size, 0.76 * last_digit)
        return is_on

    def _is_near(self, size: float, tolerance: Prices | float) -> NDArray[np.bool_]:
        nearest = np.rint(self._prices / size)
        is_near: NDArray[np.bool_] = (np.abs(self._prices - nearest * size) <= tolerance) & (nearest != 0)
        return is_near

    def _share(self, is_on: NDArray[np.bool_]) -> float:
        return float(self._weights[is_on].sum() / self._weights.sum())

    @staticmethod
    def _is_beyond_luck(size: float, levels: int) -> bool:
        """Whether so many prices would seldom all fall on this grid if any last digit were possible."""
        digits = _digits(size)
        if digits == 1:
            return size <= 1 or levels >= ENOUGH_PRICES
        return levels >= 3 and levels * math.log(digits) >= -math.log(_COINCIDENCE)
