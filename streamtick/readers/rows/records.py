"""This module packs columns of numbers into tick records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamtick.readers.columns.numbers import Floats
from streamtick.ticks import QUOTE, RECORD, TRADE, Records

_PACKED_AT_ONCE = 8192
"""Records that stay in the cache while each of their fields is filled."""
_FIELDS = {
    TRADE: {"price": "price", "ask": "", "size": "size", "ask_size": ""},
    QUOTE: {"price": "bid", "ask": "ask", "size": "bid_size", "ask_size": "ask_size"},
}
"""The role that fills each field of a record."""


def pack_records(
    kind: int, times: NDArray[np.int64], symbols: NDArray[np.int32], numbers: dict[str, Floats]
) -> Records:
    records = np.empty(len(times), RECORD)
    columns: dict[str, NDArray[Any]] = {
        "ts": times,
        "symbol": symbols,
        "kind": np.broadcast_to(kind, len(times)),
    }
    absent = np.broadcast_to(np.nan, len(times))
    columns |= {field: numbers.get(role, absent) for field, role in _FIELDS.get(kind, _FIELDS[TRADE]).items()}
    for first in range(0, len(times), _PACKED_AT_ONCE):
        rows = slice(first, first + _PACKED_AT_ONCE)
        part = records[rows]
        for field, values in columns.items():
            part[field] = values[rows]
    if kind == QUOTE:
        for side, size in (("bid", "size"), ("ask", "ask_size")):
            records[size][np.isnan(numbers[side])] = np.nan
    return records
