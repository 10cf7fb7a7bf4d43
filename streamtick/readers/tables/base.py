"""This module defines a `Table`: rows in named columns, whatever they were stored in."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.readers.tables.cells import texts
from streamtick.readers.wording import shown

MAX_COLUMNS = 10_000
SAMPLE_ROWS = 1000
BLOCK_ROWS = 1 << 17  # larger blocks cost more in page faults than they save

Item = TypeVar("Item")

Wanted = Mapping[str, type[pl.DataType]]
"""The columns to read, each with the type that it probably has. A table may give text instead."""


@dataclass
class Block:
    """Some rows, where they came from, and which of them are bad."""

    frame: pl.DataFrame
    places: Sequence[int]
    """Each row's line or row number."""
    place_name: str = "row"
    bad: NDArray[np.bool_] | None = field(default=None, init=False)
    _first_fault: tuple[int, str] | None = field(default=None, init=False)

    def reject(
        self, rows: pl.Series | NDArray[np.bool_], problem: str, values: pl.Series | None = None
    ) -> None:
        """Mark rows as bad. `problem` follows the column's name and value, if `values` is given."""
        if not rows.any():
            return
        mask = rows.fill_null(False).to_numpy() if isinstance(rows, pl.Series) else rows
        self.bad = mask if self.bad is None else self.bad | mask
        row = int(mask.argmax())
        if self._first_fault is None or row < self._first_fault[0]:
            if values is not None:
                value = texts(values[row : row + 1]).item()
                problem = f"{values.name} {shown(value)} {problem}" if value else f"{values.name} is empty"
            self._first_fault = (row, problem)

    def reject_each(self, problems: Mapping[int, str]) -> None:
        """Mark rows as bad, given by their positions in the block."""
        if problems:
            self.reject(np.isin(np.arange(self.frame.height), list(problems)), problems[min(problems)])

    def reversed(self) -> "Block":
        block = Block(self.frame.rechunk().reverse(), self.places[::-1], self.place_name)
        if self.bad is not None and self._first_fault is not None:
            row, problem = self._first_fault
            block.bad, block._first_fault = self.bad[::-1], (self.frame.height - 1 - row, problem)
        return block

    def fault(self) -> str:
        """The place of the first bad row and what is wrong with it."""
        assert self._first_fault is not None
        row, problem = self._first_fault
        return f"{self.place_name} {self.places[row]}: {problem}"


class Table(Protocol):
    """What the readers need of a file of rows."""

    sample: pl.DataFrame
    """The first rows, with every column. Columns that have no name are called "column 1" and so on."""
    has_header: bool

    def blocks(self, wanted: Wanted) -> Iterator[Block]: ...


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Fetch each item in another thread, while the caller works on the one before."""
    with ThreadPoolExecutor(1, "streamtick-reader") as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


def unnamed(position: int) -> str:
    """The name of a column that has none."""
    return f"column {position + 1}"


def check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"has over {MAX_COLUMNS:,} columns")


def distinct_names(header: Sequence[str]) -> list[str]:
    """A usable name for each column. A repeated name gains its column's number, in brackets."""
    names: dict[str, None] = {}
    for position, raw in enumerate(header):
        # Polars would read ^...$ and * as patterns.
        name = " ".join(raw.split()).lstrip("^*") or unnamed(position)
        names[f"{name} ({unnamed(position)})" if name in names else name] = None
    return list(names)
