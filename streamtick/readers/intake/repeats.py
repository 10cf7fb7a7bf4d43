"""This module finds the ticks that overlapping downloads give a second time.

Two trades can be alike in time, price and size. So a tick is a repeat only if its id is the same too, or if
another file has all the same ticks over a span of time.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.readers.intake.arrays import Mask, join, rises, take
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
        if not is_numbered:
            hashes = (written.hash().to_numpy() >> 2).view(np.float64)  # no NaN begins with two zero bits
            return np.where(written.is_null().to_numpy(), np.nan, hashes) if written.has_nulls() else hashes
        values = written.cast(pl.Int64, strict=False)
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
    """Which of some records in time order the spool has already, or come twice among themselves."""
    repeats = np.zeros(len(records), bool)
    if has_ids:
        repeats[_among_themselves(records)] = True
    if (has_ids or spool.has_other_files) and len(rows := spool.not_after(records)):
        early = records if len(rows) == len(records) else take(records, rows)
        earlier, is_other = spool.overlapping(early, in_this_file=has_ids)
        if is_other.any() or len(_twice(np.append(_keys(early), _keys(earlier)))):
            repeats[rows] |= _among(_frame(early), _frame(earlier).with_columns(is_other=is_other))
    return repeats


def _among_themselves(records: Records) -> NDArray[np.intp]:
    if rises(records[ID][:_ROWS_TRIED]) and rises(records[ID]):
        return np.empty(0, np.intp)
    # A repeat has the time of its original, so it is in a tie.
    is_tied = records["ts"][1:] == records["ts"][:-1]
    rows = np.flatnonzero(np.append(is_tied, False) | np.append(False, is_tied))
    if not len(twice := _twice(_keys(records if 2 * len(rows) > len(records) else take(records, rows)))):
        return np.empty(0, np.intp)
    rows = np.flatnonzero(_has_id(records))[np.isin(_keys(records), twice)]
    return np.compress(~_frame(take(records, rows)).to_struct().is_first_distinct().to_numpy(), rows)


def _has_id(records: Records) -> Mask:
    found: Mask = (records["kind"] == TRADE) & ~np.isnan(records[ID])
    return found


def _keys(records: Records) -> NDArray[np.uint64]:
    """For each trade that has an id, a number that its repeats share and few others do."""
    keys: NDArray[np.uint64] = records[ID].view(np.uint64) + records["ts"].view(np.uint64)
    return keys if (has_id := _has_id(records)).all() else keys.compress(has_id)


def _twice(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    in_order = keys if rises(keys) else np.sort(keys)
    return in_order[1:].compress(in_order[1:] == in_order[:-1])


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
