"""This module packs columns of numbers into tick records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamtick.readers.columns.numbers import Floats
from streamtick.readers.intake.arrays import Mask, take
from streamtick.readers.intake.spool import ID, Spool
from streamtick.ticks import QUOTE, RECORD, TRADE, Records

_PACKED_AT_ONCE = 8192
"""Records that stay in the cache while each of their fields is filled."""
_FIELDS = {
    TRADE: {"price": "price", ID: "id", "size": "size", "ask_size": ""},
    QUOTE: {"price": "bid", "ask": "ask", "size": "bid_size", "ask_size": "ask_size"},
}
"""The role that fills each field of a record."""


def pack_rows(
    rows: dict[int, Mask],
    times: NDArray[np.int64],
    symbols: NDArray[np.int32],
    numbers: dict[str, Floats],
    spool: Spool,
) -> Records:
    """`rows` are those that give a record of each kind. A row that gives two does so in that order."""
    count, is_whole = len(times) * len(rows), all(each.all() for each in rows.values())
    records = spool.room_for(count) if is_whole else np.empty(count, RECORD)
    for at, kind in enumerate(rows):
        _fill(records[at :: len(rows)], kind, times, symbols, numbers)
    return records if is_whole else take(records, np.column_stack(list(rows.values())).ravel())


def _fill(
    records: Records,
    kind: int,
    times: NDArray[np.int64],
    symbols: NDArray[np.int32],
    numbers: dict[str, Floats],
) -> None:
    kinds = np.broadcast_to(np.int32(kind), len(times))
    columns: dict[str, NDArray[Any]] = {"ts": times, "symbol": symbols, "kind": kinds}
    absent = np.broadcast_to(np.nan, len(times))
    columns |= {field: numbers.get(role, absent) for field, role in _FIELDS.get(kind, _FIELDS[TRADE]).items()}
    for side, size in (("price", "size"), ("ask", "ask_size")) if kind == QUOTE else ():
        if (is_empty := np.isnan(columns[side])).any():
            columns[size] = np.where(is_empty, np.nan, columns[size])
    for first in range(0, len(times), _PACKED_AT_ONCE):
        rows = slice(first, first + _PACKED_AT_ONCE)
        part = records[rows]
        for field, values in columns.items():
            part[field] = values[rows]
