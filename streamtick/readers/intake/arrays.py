"""These functions select and join arrays of tick records, faster than numpy's own."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamtick.ticks import RECORD, Records

Mask = NDArray[np.bool_]

_OPAQUE = np.dtype((np.void, RECORD.itemsize))  # numpy copies these whole, and records field by field


def take(records: Records, rows: NDArray[np.intp] | Mask) -> Records:
    """Some of the records, by position or by mask."""
    return np.take(records, np.flatnonzero(rows) if rows.dtype == bool else rows)


def join(parts: Sequence[Records]) -> Records:
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([np.empty(0, _OPAQUE), *(part.view(_OPAQUE) for part in parts)]).view(RECORD)


def is_sorted(times: NDArray[np.int64]) -> bool:
    return bool((times[1:] >= times[:-1]).all())
