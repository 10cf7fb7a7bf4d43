"""Hold the first records of an instrument whose tick size nobody has stated, until it can be inferred."""

import math

import numpy as np

from streamtick.market.grid import Prices
from streamtick.ticks import GAP, QUOTE, RECORD, SECOND, TRADE, Records

ENOUGH_PRICES = 16
MOST_RECORDS = 500
LONGEST_WAIT = 60 * SECOND


class Held:
    """Records in order of arrival, all renumbered as symbol 0."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, int, int, float, float, float, float]] = []
        self._prices: set[float] = set()

    def add(self, record: np.void) -> bool:
        """Hold one more. True once there is enough to go on, or no more should be waited for."""
        ts, _, kind, price, ask, size, ask_size = record.item()
        self._rows.append((ts, 0, kind, price, ask, size, ask_size))
        self._prices.update(each for each in (price, ask) if kind <= QUOTE and math.isfinite(each))
        return (
            len(self._prices) >= ENOUGH_PRICES
            or len(self._rows) >= MOST_RECORDS
            or ts - self._rows[0][0] >= LONGEST_WAIT
            or kind == GAP
        )

    def records(self) -> Records:
        return np.array(self._rows, RECORD)

    def prices(self) -> tuple[Prices, Prices]:
        """Those of the trades, and those of the quotes."""
        records = self.records()
        trades, quotes = (records[records["kind"] == kind] for kind in (TRADE, QUOTE))
        return trades["price"], np.concatenate([quotes["price"], quotes["ask"]])
