"""This module finds the ticks that overlapping downloads give a second time.

Two trades can be alike in time, price and size. So a tick is a repeat only if its id is the same too, or if
another file has all the same ticks over a span of time.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.readers.intake.arrays import Mask, join, take
from streamtick.readers.intake.spool import ID, Spool
from streamtick.ticks import TRADE, Records

_SERIES = ["symbol", "kind"]
_HAS_ID = (pl.col("kind") == TRADE) & pl.col(ID).is_not_null()
_EXACT = 2**53 - 111
"""A prime below which floats hold every whole number."""
_ROWS_TRIED = 100
_MOST_JOINED = 1 << 20


def ids_in(values: pl.Series) -> NDArray[np.float64]:
    """A float for each id, to carry in a record. NaN for an empty id, for 0 and for -1."""
    if not values.dtype.is_numeric():
        written = values if values.dtype in (pl.String, pl.Binary) else values.cast(pl.String)
        # A file of numbered trades may have been given as text, and its ids must match another's.
        is_numbered = written.dtype == pl.String and (written[0] or "0").isdecimal()
        values = written.cast(pl.Int64, strict=False) if is_numbered else written.hash() % _EXACT
        values = values.set(written.is_null(), None) if written.has_nulls() else values
    ids: NDArray[np.float64] = values.to_numpy().astype(np.float64)
    if np.fmax.reduce(ids) >= _EXACT:
        ids = (values % _EXACT).to_numpy().astype(np.float64)
    return ids if np.fmin.reduce(ids) > 0 else np.where(ids > 0, ids, np.nan)


def joined_if_shuffled(batches: Iterable[Records]) -> Iterator[Records]:
    """A shuffled batch must be compared with all the earlier ones, so such batches had better be few."""
    held: list[Records] = []
    for records in batches:
        held.append(records)
        times = records["ts"][:_ROWS_TRIED]
        is_shuffled = np.count_nonzero(times[1:] < times[:-1]) > _ROWS_TRIED / 4
        if not is_shuffled or sum(map(len, held)) >= _MOST_JOINED:
            yield join(held)
            held = []
    if held:
        yield join(held)


def find_repeats(records: Records, spool: Spool, *, has_ids: bool) -> Mask:
    """Which records the spool has already, or come twice among themselves."""
    repeats = np.zeros(len(records), bool)
    if has_ids:
        repeats[_among_themselves(records)] = True
    if (has_ids or spool.has_other_files) and len(rows := spool.not_after(records)):
        early = records if len(rows) == len(records) else take(records, rows)
        earlier, is_other = spool.overlapping(early, in_this_file=has_ids)
        ids = pl.Series(early[ID].copy()).drop_nans().implode()
        if is_other.any() or pl.Series(earlier[ID][earlier["kind"] == TRADE]).is_in(ids).any():
            repeats[rows] |= _among(_frame(early), _frame(earlier).with_columns(is_other=is_other))
    return repeats


def _among_themselves(records: Records) -> NDArray[np.intp]:
    steps = np.diff(records["ts"])
    # A repeat has the time of its original, so in time order it is in a tie.
    is_tied = steps == 0 if steps.min(initial=0) == 0 else np.ones(len(steps), bool)
    rows = np.flatnonzero(np.append(is_tied, False) | np.append(False, is_tied))
    rows = rows[records["kind"][rows] == TRADE]
    ids = records[ID][rows]
    in_order = ids if (ids[1:] > ids[:-1]).all() else np.sort(ids)
    if not len(twice := in_order[1:][in_order[1:] == in_order[:-1]]):
        return np.empty(0, np.intp)
    rows = rows[np.isin(ids, twice)]
    return np.compress(~_frame(take(records, rows)).to_struct().is_first_distinct().to_numpy(), rows)


def _among(new: pl.DataFrame, old: pl.DataFrame) -> Mask:
    turn = pl.when(_HAS_ID).then(0).otherwise(pl.int_range(pl.len()).over(new.columns))
    new, old = new.with_columns(turn=turn), old.filter(_HAS_ID | pl.col("is_other")).with_columns(turn=turn)
    spans = old.group_by(_SERIES).agg(first=pl.min("ts"), last=pl.max("ts"))
    found = new.join(old.unique(new.columns), new.columns, "left", nulls_equal=True, maintain_order="left")
    found = found.join(spans, _SERIES, "left", maintain_order="left")
    ts, is_known = pl.col("ts"), pl.col("is_other").is_not_null()
    agreement = is_known.filter(ts.is_between("first", "last", closed="none")).mean().fill_null(1)
    is_copy = (ts.filter(is_known).n_unique() > 1) & (agreement > 0.9)
    return found.select(is_known & (_HAS_ID | is_copy.over(_SERIES))).to_series().to_numpy()


def _frame(records: Records) -> pl.DataFrame:
    return pl.DataFrame({name: records[name].copy() for name in records.dtype.names or ()}, nan_to_null=True)
