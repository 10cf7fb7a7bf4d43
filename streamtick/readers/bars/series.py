"""This module gathers trades into bars, and tells a series of bars from one of ticks."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamtick.errors import InputError
from streamtick.market.bars import Times, length_of
from streamtick.readers.bars.shelf import Shelf
from streamtick.ticks import INSTRUMENT, MINUTE, QUOTE, SECOND, TRADE, TickBatch
from streamtick.wording import spelled

log = logging.getLogger(__name__)

_FEWEST_UNNAMED = 30  # prices, before their spacing alone shows them to be bars
_LONGEST_TICK = 10 * SECOND  # prices that come this often or more serve as ticks
_MOST_CONFLICTS, _MOST_SIGN_CHANGES = 0.05, 0.3
_MOST_INTERVALS = 50_000  # of one instrument, evenly spread, from which the length of its bars is found


@dataclass(frozen=True)
class Bars:
    """The bars of some instruments, all of one length."""

    series: Mapping[str, pl.DataFrame]
    """Each instrument's ``ts``, ``high``, ``low``, ``close`` and ``volume``, in order of time."""
    length: int
    are_stamped_at_ends: bool = False


def merged(bars: pl.DataFrame, ends: Times) -> pl.DataFrame:
    """Join one instrument's bars that have the same end."""
    groups = bars.with_columns(ts=ends).group_by("ts", maintain_order=True)
    return groups.agg(pl.max("high"), pl.min("low"), pl.last("close"), pl.sum("volume"))


def as_bars(times: Times, prices: np.ndarray, sizes: np.ndarray) -> pl.DataFrame:
    """Each price as a bar of its own."""
    return pl.DataFrame(
        {"ts": times, "high": prices, "low": prices, "close": prices, "volume": np.nan_to_num(sizes)}
    )


def find_bars(batches: Iterable[TickBatch], holds: str | None) -> Bars | None:
    """The bars that these trades stand for, or None if they are ticks. `holds` is as for `BarTable`."""
    trades, symbols = Shelf(), tuple[str, ...]()
    for batch in batches:
        records, symbols = batch.records[batch.records["kind"] != INSTRUMENT], batch.symbols
        if (records["kind"] != TRADE).any():
            return None
        rows = pl.DataFrame({name: records[name].copy() for name in ("symbol", "ts", "price", "size")})
        if holds is None and _are_ticks(rows):
            return None
        ordered = rows.sort("symbol", maintain_order=True).to_numpy(structured=True)
        indices, starts = np.unique(ordered["symbol"], return_index=True)
        for index, own in zip(indices, np.split(ordered, starts)[1:], strict=True):
            trades.append(symbols[index], own)
    series, intervals = Shelf(), {}
    for symbol in filter(set(trades).__contains__, symbols):
        rows = trades[symbol]
        if holds == "ranges":  # a file that has its newest row first is turned round, parts of bars and all
            rows = rows.sort("ts", pl.col("size").is_not_nan(), maintain_order=True)
        times = rows["ts"].to_numpy()
        if holds and not _has_one_close_each(symbol, rows, holds):
            return None
        bars = merged(as_bars(times, rows["price"].to_numpy(), rows["size"].to_numpy()), times)
        series.append(symbol, bars)
        intervals[symbol] = np.diff(bars["ts"].to_numpy())[:: len(bars) // _MOST_INTERVALS + 1].copy()
    length = _common_length(intervals, holds)
    if length is None or (
        holds is None and (length <= _LONGEST_TICK or sum(map(len, series.values())) < _FEWEST_UNNAMED)
    ):
        return None
    for symbol, bars in series.items():
        signs = bars["close"].sign()
        if len(signs) >= _FEWEST_UNNAMED and (signs * signs.shift() < 0).sum() > _MOST_SIGN_CHANGES * len(
            signs
        ):
            raise InputError(
                f"{symbol} keeps changing sign, as returns do: give prices, such as (1 + returns).cumprod()"
            )
    return Bars(series, length)


def minutes_of(batches: Iterable[TickBatch], follows: Callable[[str], str]) -> Bars:
    """Bars of a minute, from ticks. `follows` gives each symbol's setting of which price to follow."""
    parts: dict[tuple[str, int], list[pl.DataFrame]] = {}
    for batch in batches:
        records = batch.records[batch.records["kind"] <= QUOTE]
        is_trade = records["kind"] == TRADE
        mids = np.where(records["ask"] >= records["price"], (records["price"] + records["ask"]) / 2, np.nan)
        prices = np.where(is_trade, records["price"], mids)
        rows = as_bars(records["ts"].copy(), prices, records["size"] * is_trade)
        rows = rows.with_columns(symbol=records["symbol"].copy(), kind=records["kind"].copy())
        for (index, kind), own in (
            rows.drop_nans("close").partition_by("symbol", "kind", as_dict=True).items()
        ):
            ends = (own["ts"].to_numpy() // MINUTE + 1) * MINUTE
            parts.setdefault((batch.symbols[index], kind), []).append(merged(own, ends))
    series = {}
    for symbol in dict.fromkeys(symbol for symbol, _ in parts):
        kinds = {"trade": [TRADE], "mid": [QUOTE], "auto": [TRADE, QUOTE]}[follows(symbol)]
        if found := next((parts[symbol, kind] for kind in kinds if (symbol, kind) in parts), None):
            bars = pl.concat(found).sort("ts", maintain_order=True)
            series[symbol] = merged(bars, bars["ts"].to_numpy())
    if not series:
        raise InputError("no tick has the price that --price asks for")
    return Bars(series, MINUTE, are_stamped_at_ends=True)


def _are_ticks(rows: pl.DataFrame) -> bool:
    """A quick look, so that a long file of ticks is not held in memory."""
    steps = rows.select(pl.col("ts").diff().over("symbol")).to_series().drop_nulls()
    return bool((steps <= _LONGEST_TICK).any())


def _has_one_close_each(symbol: str, rows: pl.DataFrame, holds: str) -> bool:
    closes = rows.filter(pl.col("size").is_not_nan()).group_by("ts").agg(pl.col("price").n_unique())
    conflicts = int((closes["price"] > 1).sum())
    if conflicts > _MOST_CONFLICTS * closes.height:
        if holds == "closes" and (closes["ts"] % MINUTE != 0).any():
            return False
        raise InputError(
            f"{symbol} has different closes at {conflicts:,} of its times: name the column of "
            "instruments with --columns symbol=NAME, or for ticks give --columns time=NAME,price=NAME"
        )
    if conflicts:
        log.warning("%s has different closes at %s of its times: keeping the last", symbol, f"{conflicts:,}")
    return True


def _common_length(intervals: dict[str, Times], holds: str | None) -> int | None:
    pooled = np.concatenate(list(intervals.values()))
    if holds and not len(pooled):
        raise InputError(
            "holds bars, not ticks, but only one for each instrument, so their length is unknown; "
            "for ticks, give --columns time=NAME,price=NAME"
        )
    length = length_of(pooled)
    if holds and length is None and (divisor := int(np.gcd.reduce(pooled))) >= MINUTE:
        length = divisor  # a thin market has few bars in a row
    own = {symbol: length_of(each) for symbol, each in intervals.items() if len(each) >= _FEWEST_UNNAMED}
    # A thin instrument may seem to have longer bars, but then it also has intervals of the others' length.
    shortest = min(filter(None, own.values()), default=None)
    for symbol, found in own.items():
        if found and shortest and found > shortest and intervals[symbol].min() > 1.5 * shortest:
            if holds is None:
                return None
            its, others = spelled(found / SECOND), spelled(shortest / SECOND)
            raise InputError(f"{symbol} has bars of {its}, and others of {others}: replay each on its own")
    if length is None and holds == "ranges":
        raise InputError(
            "its bars are not of one length: to take their closes as ticks, give --columns price=close"
        )
    return length
