"""State is encoded as MessagePack with arrays of numbers. Reading it can never run code."""

import re
from typing import Any, TypeVar

import msgspec
import numpy as np

Kind = TypeVar("Kind")

_ARRAY = 1
_NUMBERS = re.compile(r"[<>|][biuf][1248]")
_decode_array = msgspec.msgpack.Decoder(tuple[str, tuple[int, ...], memoryview]).decode


def encode(value: Any) -> bytes:
    """Encode a value exactly, except that tuples come back as lists and numpy scalars as Python's.

    >>> decode(encode({"ring": np.arange(3, dtype="<i4"), "theta": np.float64(0.1)}), dict)
    {'ring': array([0, 1, 2], dtype=int32), 'theta': 0.1}
    """
    return msgspec.msgpack.encode(value, enc_hook=_from_numpy)


def decode(data: bytes, kind: type[Kind] | Any) -> Kind:
    """Raises ValueError for whatever is not of that kind."""
    try:
        value: Kind = msgspec.msgpack.decode(data, type=kind, ext_hook=_to_array)
    except (msgspec.MsgspecError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(str(error)) from None
    return value


def _from_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and _NUMBERS.fullmatch(value.dtype.str):
        return msgspec.msgpack.Ext(_ARRAY, encode((value.dtype.str, value.shape, value.tobytes())))
    raise TypeError(f"a {type(value).__name__} cannot be saved: use numbers, text, lists, dicts and arrays")


def _to_array(code: int, data: memoryview) -> object:
    dtype, shape, numbers = _decode_array(data)
    if code != _ARRAY or not _NUMBERS.fullmatch(dtype):
        raise ValueError("not an array of numbers")
    return np.frombuffer(numbers, dtype).reshape(shape).copy()
