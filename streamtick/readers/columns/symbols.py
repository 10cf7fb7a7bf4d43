"""This module checks a column of symbols, and gives each symbol its number in the tick records."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.readers.tables.base import Block
from streamtick.ticks import NAME_LENGTH, check_symbol

_SLOTS = 1 << 16
_NO_SYMBOL = -1


class SymbolCodes:
    """Numbers the values of a column, checking each distinct one once."""

    def __init__(self, number: Callable[[str], int]) -> None:
        self._number = number
        self._known: dict[str | None, int] = {None: _NO_SYMBOL}
        self._hashes, self._hashed_numbers = np.zeros(_SLOTS, np.uint64), np.zeros(_SLOTS, np.int32)

    def read(self, block: Block, column: pl.Series) -> NDArray[np.int32]:
        """The rows' numbers. A row whose value cannot be a symbol is marked as bad."""
        values = column.cast(pl.String)
        hashes = values.hash().to_numpy()
        slots = hashes.view(np.int64) & (_SLOTS - 1)
        numbers, is_new = self._hashed_numbers.take(slots), self._hashes.take(slots) != hashes
        if len(rows := np.flatnonzero(is_new if block.bad is None else is_new & ~block.bad)):
            firsts = rows[pl.Series(hashes.take(rows)).arg_unique().to_numpy()]
            found = np.array([self._number_of(spelling) for spelling in values.gather(firsts).to_list()])
            order = np.argsort(hashes[firsts])
            numbers[rows] = found[order].take(np.searchsorted(hashes[firsts[order]], hashes.take(rows)))
            one_each = firsts[np.unique(slots[firsts], return_index=True)[1]]
            self._hashes[slots[one_each]] = hashes[one_each]
            self._hashed_numbers[slots[one_each]] = numbers[one_each]
        if (is_wrong := numbers == _NO_SYMBOL).any():
            garbled = values.str.contains("\ufffd", literal=True)
            block.reject(garbled, "is not UTF-8: give the file's encoding, such as --encoding cp1252", values)
            problem = f"must have 1 to {NAME_LENGTH} characters, without '|' or control characters"
            block.reject(is_wrong, problem, values)
            numbers[is_wrong] = 0
        return numbers

    def _number_of(self, spelling: str | None) -> int:
        if spelling is not None and spelling not in self._known:
            bare = re.sub(r'^="(.*)"$', r"\1", spelling.strip().strip("\x00"))  # a spreadsheet's ="0005"
            symbol = unicodedata.normalize("NFC", bare)
            self._known[spelling] = self._number(symbol) if _is_symbol(symbol) else _NO_SYMBOL
        return self._known[spelling]


def _is_symbol(text: str) -> bool:
    try:
        check_symbol(text)
    except InputError:
        return False
    return len(text) <= NAME_LENGTH and "\ufffd" not in text
