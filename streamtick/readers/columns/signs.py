"""This module tells negative prices from those whose sign only says that they are down on the day."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.readers.columns.guess import groups_of, numbers_in, share
from streamtick.readers.columns.numbers import Floats
from streamtick.readers.tables.cells import example_of
from streamtick.readers.tables.headers import PRICES

_WIDEST_DAY = 1.35
"""The highest price over the lowest. One that really changes sign passes through small values."""
_ROWS_AROUND = 500
_MOST_LOOKS = 20


def are_signed_by_direction(sample: pl.DataFrame, roles: Mapping[str, str]) -> bool:
    """Whether prices are signed as Korean brokers sign them, against yesterday's close."""
    columns = {role: sample[roles[role]] for role in PRICES if role in roles}
    numbers = {role: numbers_in(column) for role, column in columns.items()}
    numbers = {role: np.where((each == 0) | (each == -1), np.nan, each) for role, each in numbers.items()}
    role = next(iter(columns))
    prices, has_plus = numbers[role], example_of(columns[role]).startswith("+")
    if not has_plus and np.count_nonzero(prices < 0) < 3:
        return False
    least = np.fmin.reduce(abs(prices), initial=np.nan)
    if (has_plus and least >= 1000) or (least >= 100 and re.search("[\uac00-\ud7af]", roles[role])):
        return True
    if "bid" in numbers:
        bids, asks = (numbers[side][(numbers["bid"] < 0) & (numbers["ask"] < 0)] for side in ("bid", "ask"))
        if len(bids) >= 3 and (bids != asks).any():
            return share(bids > asks) > 10 * share(bids < asks)
    groups = groups_of(sample[roles["symbol"]]) if "symbol" in roles else np.zeros(len(prices), np.int64)
    return any(_flips(prices[(groups == group) & ~np.isnan(prices)]) for group in np.unique(groups))


class LateSigns:
    """Watches the later rows, since a stock may stay below yesterday's close for all of the first ones."""

    def __init__(self) -> None:
        self._prices, self._symbols = np.empty(0), np.empty(0, np.int32)
        self._looks = 0

    def are_directions(self, prices: Floats, symbols: NDArray[np.int32]) -> bool:
        """Whether an instrument's price changes its sign in these rows, and keeps its size."""
        before, before_symbols = self._prices, self._symbols
        self._prices = np.append(before, prices[-_ROWS_AROUND:])[-_ROWS_AROUND:]
        self._symbols = np.append(before_symbols, symbols[-_ROWS_AROUND:])[-_ROWS_AROUND:]
        if self._looks >= _MOST_LOOKS or not ((prices < -1).any() or (before < -1).any()):
            return False
        prices, symbols = np.append(before, prices), np.append(before_symbols, symbols)
        rows = np.flatnonzero((prices > 0) | ((prices < 0) & (prices != -1)))
        rows = rows[np.argsort(symbols[rows], kind="stable")]
        prices, symbols = prices[rows], symbols[rows]
        is_turn = (prices[1:] * prices[:-1] < 0) & (symbols[1:] == symbols[:-1])
        for row in np.flatnonzero(is_turn)[: _MOST_LOOKS - self._looks]:
            self._looks += rows[row + 1] >= len(before)
            around = slice(max(0, row - _ROWS_AROUND), row + _ROWS_AROUND)
            own = prices[around][symbols[around] == symbols[row]]
            if np.count_nonzero(own > 0) >= 3 and _flips(own):
                return True
        return False


def _flips(prices: Floats) -> bool:
    has_both_signs = 0.05 < share(prices < 0) < 1 and len(np.unique(abs(prices))) >= 3
    return has_both_signs and bool(abs(prices).max() < _WIDEST_DAY * abs(prices).min())


def unsigned(prices: Floats) -> Floats:
    """But for -1, which stands for no price."""
    return np.where(prices == -1, prices, abs(prices))
