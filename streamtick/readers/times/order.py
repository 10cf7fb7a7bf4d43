"""This module reads the order of a table's rows: whether they run backwards, and where time starts again."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.ticks import HOUR, SECOND

_STRETCH = 3
"""So many rows on each side of a step back make it a new start, and not a late report."""
_ROWS_KEPT = 500
_MOST_TRIED = 20


def is_newest_first(times: pl.Series, symbols: pl.Series | None, ids: pl.Series | None) -> bool:
    """Whether the rows run backwards, even those of the same time. Their ids may show that those do not."""
    if times.is_sorted() and (ids is None or times.n_unique() > 1):
        return False
    rows = pl.DataFrame({"time": times}).with_columns(
        of=0 if symbols is None else symbols, id=0 if ids is None else ids
    )
    steps, id_steps = rows.select(pl.col("time", "id").diff().over("of").sign())
    back, on, in_ties = (steps < 0).sum(), (steps > 0).sum(), id_steps.filter(steps == 0).sum()
    return back > max(3 * on, in_ties == 0) and in_ties <= 0 if back or on else in_ties < 0


class Restarts:
    """Finds the rows from which one instrument's times go over the same ground again."""

    def __init__(self) -> None:
        self.step_back = 0
        """At the row that was found last."""
        self._first: int | None = None
        self._before = np.empty((2, 0), np.int64)

    def find(
        self, times: NDArray[np.int64], symbols: NDArray[np.int32], is_trade: NDArray[np.bool_]
    ) -> Iterator[int]:
        before, kept = self._before, slice(-_ROWS_KEPT, None)
        self._before = np.hstack([before, np.array([times[kept], 2 * symbols[kept] + is_trade[kept]])])[
            :, kept
        ]
        self._first = self._first or int(times[0])
        if (times[1:] >= times[:-1]).all() and (before[0, -1:] <= times[0]).all():
            return
        times, series = np.append(before[0], times), np.append(before[1], 2 * symbols + is_trade)
        back = times[:-1] - times[1:]
        rows = 1 + np.flatnonzero(
            (back > np.clip((times[:-1] - self._first) // 2, SECOND, 3 * HOUR)) & (times[1:] > 0)
        )
        if np.count_nonzero(back > 0) > 0.2 * len(times):  # shuffled, or sorted by something else
            return
        for row in rows[rows >= max(_STRETCH, before.shape[1] - _STRETCH + 1)][:_MOST_TRIED].tolist():
            earlier, after = slice(max(0, row - _ROWS_KEPT), row), times[row : row + _STRETCH]
            own = times[earlier][series[earlier] == series[row]]
            is_lasting = len(after) == _STRETCH and after.max() < times[row - _STRETCH : row].min()
            if is_lasting and len(own) and own[-1] > times[row] and not np.isin(after, times[earlier]).all():
                self.step_back = int(back[row - 1])
                yield max(0, row - before.shape[1])
