"""Busy ticks share their minute with many others, so this module parses each minute's text only once."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.ticks import SECOND

_WORD = 8
_ROWS_TRIED = 40
_FEWEST_ROWS = 10_000


def parse_by_minute(
    values: pl.Series, first: re.Match[str], parse: Callable[[pl.Series], pl.Series]
) -> pl.Series:
    """What `parse` gives, which is nanoseconds. It is given all the values if any is out of the ordinary.

    Args:
        first: The first value's match, whose groups S and f are the digits of its seconds and their fraction.
    """
    width, places = len(first.string), [*range(*first.span("S")), *range(*first.span("f"))]
    minutes = {(each or "")[: places[0]] for each in values.head(_ROWS_TRIED).to_list()}
    if len(values) < _FEWEST_ROWS or len(minutes) > _ROWS_TRIED / 4:
        return parse(values)
    cells = values.cast(pl.Binary).bin.reinterpret(dtype=pl.Array(pl.UInt8, width))
    if cells.has_nulls():  # values of another length
        return parse(values)
    letters = np.ascontiguousarray(cells.to_numpy())
    digits = letters.T[places] - ord("0")  # a smaller byte wraps round
    starts = np.flatnonzero(_differs_from_last(letters, places))
    heads = parse(values.gather(starts))
    if heads.has_nulls() or digits.max() > 9 or digits[0].max() > 5:
        return parse(values)
    fraction = np.zeros(len(values), np.int32)
    for digit in digits[2:]:
        fraction *= 10
        fraction += digit
    times = (digits[0] * 10 + digits[1]) * np.int64(SECOND) + fraction * 10 ** (11 - len(places))
    times += np.repeat(heads.to_numpy() - times[starts], np.diff(starts, append=len(values)))
    return pl.Series(times)


def _differs_from_last(letters: NDArray[np.uint8], ignored: list[int]) -> NDArray[np.bool_]:
    """Whether each row differs from the one before, outside those places. It compares eight at a time."""
    count, width = letters.shape
    mask = np.full(width, 255, np.uint8)
    mask[ignored] = 0
    differs: NDArray[np.bool_] = np.arange(count) == 0
    for at in (*range(0, width - _WORD, _WORD), width - _WORD):
        words = (letters[:, at : at + _WORD].view(np.uint64)[:, 0]) & mask[at : at + _WORD].view(np.uint64)
        differs[1:] |= words[1:] != words[:-1]
    return differs
