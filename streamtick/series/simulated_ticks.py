"""This module makes up ticks in which a filter of the engine would observe a given series."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.config import Config, nanoseconds
from streamtick.dashboard.text import decimals_of
from streamtick.errors import InputError
from streamtick.ticks import MAX_TS, SECOND

_START = int(datetime(2024, 1, 2, tzinfo=UTC).timestamp()) * SECOND
_FIRST_PRICE, _HIGHEST_PRICE = 10_000, 10**9  # in ticks
_SHORTEST_BAR = SECOND // 1000


def ticks_showing(values: NDArray[Any], kind: str, bar: int, symbol: str, tick_size: float) -> pl.DataFrame:
    """A bar for each value, and a tick to close the last. Moves and counts need one more, to start from."""
    if not _SHORTEST_BAR <= bar < nanoseconds(Config().stale_after):
        raise InputError(
            f"--bar must be from 1ms to under {Config().stale_after}, after which ticks are stale"
        )
    if _START + (len(values) + 3) * bar > MAX_TS:
        raise InputError("these bars would run for over a century: give fewer, or shorter ones")
    if (values % 1).any():
        raise InputError("ticks need whole numbers: give --set resolution=1")
    whole = values.astype(np.int64)
    if kind == "spread":
        if whole.min() < 1:
            raise InputError(
                f"a quote needs a spread of a tick or more, got {whole.min()}: give --set floor=1"
            )
        spreads = np.append(whole, whole[-1])
        bars, prices = np.arange(len(spreads), dtype=np.float64), {"bid": 0 * spreads, "ask": spreads}
    elif kind == "price":
        bars, prices = np.arange(len(whole) + 2, dtype=np.float64), {"price": np.cumsum([0, *whole, 0])}
    else:
        # Each bar opens with a trade that changes nothing, so that one with no count is not silence.
        trades = np.array([1, *whole + 1, 1])
        owners = np.repeat(np.arange(len(trades)), trades)
        within = np.arange(len(owners)) - (trades.cumsum() - trades)[owners]
        bars, prices = owners + within / trades[owners], {"price": np.cumsum(within > 0) % 2}
    lowest = min(int(column.min()) for column in prices.values())
    if max(int(column.max()) for column in prices.values()) - lowest > _HIGHEST_PRICE:
        raise InputError("the simulated prices run too far for a tick file: these parameters are explosive")
    first, decimals = max(_FIRST_PRICE, 1 - lowest), decimals_of(tick_size)
    times = (_START // bar + bars.astype(np.int64)) * bar + (bars % 1 * bar).astype(np.int64) // 1000 * 1000
    stamps = pl.Series(times).cast(pl.Datetime("ns", "UTC"))
    in_money = {name: np.round((first + column) * tick_size, decimals) for name, column in prices.items()}
    return pl.DataFrame({"timestamp": stamps, "symbol": symbol, **in_money})
