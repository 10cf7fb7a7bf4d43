"""This module reads polars and pandas frames, and Parquet and Arrow files, as tables."""

import os
import re
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import polars as pl

from streamtick.readers.tables.base import BLOCK_ROWS, SAMPLE_ROWS, Block, Wanted, check_width, distinct_names

_ANY_ZONE = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR"


class FrameTable:
    """A polars frame, which may be a scan of a Parquet or Arrow file."""

    has_header = True

    def __init__(self, frame: pl.LazyFrame) -> None:
        check_width(len(frame.collect_schema()))
        self._frame = frame
        self.sample = frame.head(SAMPLE_ROWS).collect()

    @classmethod
    def of(cls, frame: Any) -> Self:
        """Take a polars or pandas frame."""
        if isinstance(frame, pl.DataFrame | pl.LazyFrame):
            return cls(frame.lazy())
        flat = frame.reset_index(allow_duplicates=True)
        names = distinct_names([str(name) for name in flat.columns])
        return cls(pl.LazyFrame({name: _from_pandas(flat.iloc[:, at]) for at, name in enumerate(names)}))

    @classmethod
    def scanned(cls, scan: Callable[[], pl.LazyFrame], stored_schema: bytes) -> Self:
        """Take a file. Polars panics at a zone such as +05:30, unless its switch for that is on."""
        if not re.search(rb"\x06\0\0\0[-+]\d\d:[1-5]\d", stored_schema):
            return cls(scan())
        before, os.environ[_ANY_ZONE] = os.environ.get(_ANY_ZONE, "0"), "1"
        try:
            frame = scan().collect()  # at once, so that the switch can go back
            zoned = [each for each in frame if isinstance(each.dtype, pl.Datetime) and each.dtype.time_zone]
            in_utc = [each.to_physical().cast(pl.Datetime(each.dtype.time_unit, "UTC")) for each in zoned]  # type: ignore[attr-defined]
            return cls(frame.with_columns(in_utc).lazy())
        finally:
            os.environ[_ANY_ZONE] = before

    def blocks(self, wanted: Wanted) -> Iterator[Block]:
        first = 1
        for frame in _batched(self._frame.select(pl.selectors.by_name(*wanted))):
            yield Block(frame, range(first, first + frame.height))
            first += frame.height


def _batched(rows: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """About `BLOCK_ROWS` at a time. An exact count would cut across row groups, and so copy every column."""
    held: list[pl.DataFrame] = []
    count = 0
    for frame in rows.collect_batches():
        for part in frame.iter_slices(BLOCK_ROWS):
            held.append(part)
            if (count := count + part.height) >= BLOCK_ROWS / 2:
                yield pl.concat(held, rechunk=True)
                held, count = [], 0
    if held:
        yield pl.concat(held, rechunk=True)


def _from_pandas(column: Any) -> pl.Series:
    """Convert through numpy, since polars' own conversion needs pyarrow."""
    if getattr(column.dtype, "tz", None) is not None:
        in_utc = column.dt.tz_convert("UTC").dt.tz_localize(None)
        return _from_pandas(in_utc).dt.replace_time_zone("UTC")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufbmM":
        values = column.to_numpy()
        return pl.Series(values.astype(f"{values.dtype.kind}8[ms]") if "[s]" in values.dtype.str else values)
    missing = column.isna().tolist()
    cells = [None if gone else str(cell) for cell, gone in zip(column.tolist(), missing, strict=True)]
    return pl.Series(cells, dtype=pl.String)
