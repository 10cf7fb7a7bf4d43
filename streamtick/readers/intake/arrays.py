"""These functions select, join and sort arrays of tick records, faster than numpy's own."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.ticks import RECORD, WHOLE, Records

Mask = NDArray[np.bool_]


def take(records: Records, rows: NDArray[np.intp] | Mask) -> Records:
    """Some of the records, by position or by mask."""
    return np.take(records, np.flatnonzero(rows) if rows.dtype == bool else rows)


def join(parts: Sequence[Records]) -> Records:
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([np.empty(0, WHOLE), *(part.view(WHOLE) for part in parts)]).view(RECORD)


def is_sorted(times: NDArray[np.int64]) -> bool:
    return bool((times[1:] >= times[:-1]).all())


def rises(numbers: NDArray[np.number]) -> bool:
    return bool((numbers[1:] > numbers[:-1]).all())


def only_rise(blocks: Iterable[pl.Series]) -> bool:
    """Whether each time is later than the one before."""
    times = np.empty(0, np.int64)
    for block in blocks:
        times = np.append(times[-1:], block.drop_nulls().to_numpy())
        if not rises(times):
            return False
    return True


def time_order(times: NDArray[np.int64]) -> NDArray[np.intp]:
    """A stable argsort. Numpy's is fast only for times that come in long stretches."""
    if np.count_nonzero(times[1:] < times[:-1]) <= len(times) / 16:
        return np.argsort(times, kind="stable")
    # Sorting plain numbers is several times faster, so each holds a time's high bits and then its position.
    keys: NDArray[np.intp] = times - times.min()
    bits = len(times).bit_length()
    keys >>= max(0, int(keys.max()).bit_length() + bits - 63)
    keys <<= bits
    keys |= np.arange(len(times))
    keys.sort()
    keys &= (1 << bits) - 1
    nearly = times.take(keys)
    return keys if is_sorted(nearly) else keys.take(np.argsort(nearly, kind="stable"))


def in_time_order(records: Records) -> Records:
    return records if is_sorted(records["ts"]) else take(records, time_order(records["ts"].copy()))


def group_order(groups: NDArray[np.integer]) -> NDArray[np.intp]:
    """A stable argsort of numbers from 0 up. In 16 bits or fewer, numpy's is a radix sort."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable")
