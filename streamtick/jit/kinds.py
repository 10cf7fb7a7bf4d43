"""Tell which machine code a value needs, as numba's types do, but without importing numba.

A kind is a number's class, a record's dtype, an array's dtype, dimensions, layout and whether it can be
written, or a tuple's class followed by the kinds of its members.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

_NUMBERS: dict[type, type] = {np.dtype(code).type: np.dtype(code).type for code in "?bhilqBHILQfd"} | {
    bool: np.bool_,
    int: np.int64,
    float: np.float64,
}


def kind_of(value: Any) -> Hashable:
    """
    >>> kind_of((1.0, np.zeros(2))) == kind_of((np.float64(2), np.ones(3))) != kind_of((1, np.ones(3)))
    True
    """
    if number := _NUMBERS.get(type(value)):
        return number
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return value.dtype, value.ndim, layout, flags.writeable
    if isinstance(value, tuple):
        return value.known_kind if isinstance(value, KnownKind) else (type(value), *map(kind_of, value))
    if isinstance(value, np.void):
        return value.dtype
    if value is None:
        return None
    for python in int, float:
        if isinstance(value, python):
            return _NUMBERS[python]
    raise TypeError(f"compiled code takes numbers, arrays and tuples of them, got {type(value).__name__}")


@dataclass(frozen=True, eq=False)
class Interned:
    """A long kind, which is compared by its address."""

    compiled_as: Hashable


_intern = functools.cache(Interned)


class KnownKind(tuple[Any, ...]):
    """A base for a named tuple of so many arrays that looking at each would slow every call."""

    @functools.cached_property
    def known_kind(self) -> Interned:
        return _intern((type(self), *map(kind_of, self)))
