"""This module reads Dukascopy's binary .bi5 files, which hold one hour each."""

import logging
import re
from datetime import UTC, datetime

import numpy as np
import polars as pl

from streamtick.errors import InputError
from streamtick.readers.files.paths import date_in
from streamtick.readers.files.sources import Source
from streamtick.readers.options import ReadOptions
from streamtick.readers.tables.dataframe import FrameTable

log = logging.getLogger(__name__)

_BI5_TICK = np.dtype(
    [("ms", ">u4"), ("ask", ">u4"), ("bid", ">u4"), ("ask_size", ">f4"), ("bid_size", ">f4")]
)
_BI5_PATH = re.compile(r"(?:([^/]+)/)?(\d{4})/(\d\d)/(\d\d)/\d\dh_ticks\.bi5$")
_CURRENCY = "(AUD|CAD|CHF|DKK|EUR|GBP|HKD|MXN|NOK|NZD|PLN|SEK|SGD|TRY|USD|ZAR)"
_BI5_POINTS = {f"{_CURRENCY}{_CURRENCY}": 1e-5, f"{_CURRENCY}JPY|XA[UG]USD|.+IDX[A-Z]{{3}}": 1e-3}


def open_bi5(source: Source, options: ReadOptions) -> tuple[FrameTable, str | None]:
    """An hour of Dukascopy's quotes, and the instrument that its path names."""
    in_path = _BI5_PATH.search(source.name.as_posix())
    symbol = in_path[1] if in_path else None
    with source.open() as stream:
        data = stream.read()
    ticks = np.frombuffer(data, _BI5_TICK, len(data) // _BI5_TICK.itemsize)
    if len(data) % _BI5_TICK.itemsize or (ticks["ms"] >= 3_600_000).any() or "candles" in source.name.name:
        raise InputError("is not an hour of Dukascopy's ticks")
    start = _bi5_start(source, in_path, options)
    points_in_one = 1 / _bi5_point(symbol or options.symbol or "", options)
    times = int(start.timestamp()) * 1000 + ticks["ms"].astype(np.int64)
    prices = {side: ticks[side] / float(f"{points_in_one:.12g}") for side in ("bid", "ask")}
    sizes = {size: ticks[size].astype(np.float32) for size in ("bid_size", "ask_size")}
    return FrameTable(pl.LazyFrame({"time": times, **prices, **sizes})), symbol


def _bi5_start(source: Source, in_path: re.Match[str] | None, options: ReadOptions) -> datetime:
    start = options.start()
    if start is None and in_path:
        try:
            start = datetime(int(in_path[2]), int(in_path[3]) + 1, int(in_path[4]))  # January is 00
        except ValueError:
            raise InputError(
                "its path is no date with months from 00 to 11: give the day with --date"
            ) from None
    elif start is None and (day := date_in(source.name)):
        start = datetime(day.year, day.month, day.day)
    if start is None:
        raise InputError(
            "has lost the path that gives its day and hour: give them, as in --date 2019-02-04T13"
        )
    if hour := re.search(r"(?<!\d)([01]\d|2[0-3])h_ticks", source.name.name):
        start = start.replace(hour=int(hour[1]))
    elif len(str(options.date or "")) <= len("YYYY-MM-DD"):
        log.warning("%s: hour 00 is assumed; give another as in --date %sT13", source.label, start.date())
    return start.replace(tzinfo=start.tzinfo or UTC)


def _bi5_point(symbol: str, options: ReadOptions) -> float:
    letters = re.sub(r"\W", "", symbol).upper()
    known = next((point for pattern, point in _BI5_POINTS.items() if re.fullmatch(pattern, letters)), None)
    point = known or options.tick_size
    if point is None:
        raise InputError(
            "holds prices in points of an unknown size: give it with --tick-size, such as 0.00001"
        )
    return point
