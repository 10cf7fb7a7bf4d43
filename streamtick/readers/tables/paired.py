"""This module reads a table whose times are in another file, as a LOBSTER order book's are."""

from collections.abc import Iterator

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.tables.base import Block, Table, Wanted


class PairedTable:
    """A table without times, each of whose rows takes its time from the same row of another."""

    has_header = False

    def __init__(self, table: Table, timed: Table, time_column: str) -> None:
        self._table, self._timed, self._time_column = table, timed, time_column
        rows = min(table.sample.height, timed.sample.height)
        self.sample = table.sample.head(rows).with_columns(time=timed.sample[time_column].head(rows))

    def blocks(self, wanted: Wanted) -> Iterator[Block]:
        time_blocks = self._timed.blocks({self._time_column: pl.String})
        times = pl.Series(dtype=pl.String)
        mismatch = InputError("has not the same number of rows as the file that holds its times")
        for block in self._table.blocks({name: kind for name, kind in wanted.items() if name != "time"}):
            while len(times) < block.frame.height:
                if (more := next(time_blocks, None)) is None:
                    raise mismatch
                times.append(more.frame[self._time_column])
            block.frame = block.frame.with_columns(time=times[: block.frame.height])
            times = times[block.frame.height :]
            yield block
        if len(times) or any(more.frame.height for more in time_blocks):
            raise mismatch
