"""Keep each instrument's bars aside, so that only one instrument's need be in memory at a time."""

import tempfile
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.readers.intake.spool import setting_aside

MEMORY_BYTES = 32 << 20
"""Beyond this they go to a temporary file."""


class Shelf(Mapping[str, pl.DataFrame]):
    """Frames of numbers by symbol. All have the same columns."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115 - closed with the shelf
        weakref.finalize(self, self._file.close)
        self._places: dict[str, list[tuple[int, int]]] = {}
        self._dtype: np.dtype[Any] = np.dtype([])

    def append(self, symbol: str, rows: NDArray[np.void] | pl.DataFrame) -> None:
        rows = rows.to_numpy(structured=True) if isinstance(rows, pl.DataFrame) else rows
        self._dtype = self._dtype if self._places else rows.dtype
        assert rows.dtype == self._dtype
        with setting_aside():
            place = self._file.seek(0, 2), self._file.write(rows.tobytes())
            self._file.flush()
        self._places.setdefault(symbol, []).append(place)

    def __getitem__(self, symbol: str) -> pl.DataFrame:
        pieces = []
        for offset, size in self._places[symbol]:
            self._file.seek(offset)
            pieces.append(self._file.read(size))
        rows = np.frombuffer(b"".join(pieces), self._dtype)
        return pl.DataFrame({name: rows[name].copy() for name in self._dtype.names or ()})

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
