"""This module keeps a sample of each symbol's prices, from which its tick size is inferred."""

import numpy as np
from numpy.typing import NDArray

from streamtick.readers.intake.arrays import group_order, join, take
from streamtick.ticks import QUOTE, TRADE, Records

_FIRST_PRICES = 200_000
"""Shared among the symbols."""
_FEWEST_FIRST_PRICES = 300
_MOST_LATER_PRICES = 50_000


class PriceSample:
    """Enough prices to tell each symbol's tick size: its first, and a thinning sample of the rest."""

    def __init__(self) -> None:
        self._seen = np.zeros((0, 2), np.int64)  # by symbol, trades and quotes
        self._first: list[Records] = []
        self._later: list[Records] = []
        self._stride = 64

    def add(self, records: Records, symbol_count: int) -> None:
        """Take note of trades and quotes."""
        self._seen = np.pad(self._seen, ((0, symbol_count - len(self._seen)), (0, 0)))
        later = take(records, np.arange(self._stride, len(records), self._stride))
        wanted = max(_FEWEST_FIRST_PRICES, _FIRST_PRICES // max(20, symbol_count)) - self._seen
        kinds = np.count_nonzero(self._seen, axis=0) > 0
        kinds[np.append(later["kind"], records["kind"][:1])] = True
        if (wanted[:, kinds] > 0).any():
            self._add_first(records, wanted.ravel())
        self._later.append(later)
        if sum(map(len, self._later)) > _MOST_LATER_PRICES:
            self._later, self._stride = [join(self._later)[::2].copy()], 2 * self._stride

    def _add_first(self, records: Records, wanted: NDArray[np.int64]) -> None:
        series = 2 * records["symbol"] + records["kind"]
        counts = np.bincount(series, minlength=len(wanted))
        if ((counts > 0) & (wanted > 0)).any():
            rows = np.flatnonzero((wanted > 0).take(series))
            rows = rows.take(group_order(series.take(rows)))
            sizes = np.where(wanted > 0, counts, 0)
            ends = np.repeat(np.cumsum(sizes) - sizes + wanted, sizes)
            self._first.append(take(records, rows[np.arange(len(rows)) < ends]))
        self._seen += counts.reshape(-1, 2)

    def by_symbol(self) -> dict[int, tuple[NDArray[np.float64], NDArray[np.float64]]]:
        """Each symbol's trade prices, and its bids and asks."""
        records = join([*self._first, *self._later])
        records = take(records, group_order(records["symbol"]))
        symbols, starts = np.unique(records["symbol"], return_index=True)
        prices = {}
        for symbol, own in zip(symbols.tolist(), np.split(records, starts[1:]), strict=False):
            quotes = take(own, own["kind"] == QUOTE)
            prices[symbol] = own["price"][own["kind"] == TRADE], np.append(quotes["price"], quotes["ask"])
        return prices
