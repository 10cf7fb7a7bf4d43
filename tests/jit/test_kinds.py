"""A kernel runs the machine code that suits its arguments, and its shortcuts compute what numba would."""

import itertools
import math
from collections import namedtuple

import numba
import numpy as np
import pytest

from streamtick.jit.compiled import kernel
from streamtick.jit.compiler import _type_of
from streamtick.jit.kinds import KnownKind, kind_of

Pair = namedtuple("Pair", "left right")
TABLE, ROWS = np.zeros((3, 4)), np.zeros(2, [("size", "f8"), ("counts", "3i4")])


class Known(Pair, KnownKind):
    pass


@pytest.mark.parametrize(
    "value",
    [
        *(1, 1.0, True, None, np.float32(1), np.int32(1), np.uint64(1), np.longlong(1)),
        *(TABLE, TABLE.T, TABLE[:, ::2], TABLE[:1], TABLE[0], TABLE[:, 0], np.frombuffer(bytes(8))),
        *(ROWS, ROWS[0], ROWS["size"], (), (1, 2), (1, (2.0, TABLE)), Pair(1, 2), Known(TABLE, ROWS)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_kind_stands_for_the_type_that_numba_would_give(value):
    assert _type_of(kind_of(value)) == numba.typeof(value)


def test_a_known_kind_is_shared_by_like_tuples_alone():
    assert kind_of(Known(TABLE, 1)) == kind_of(Known(TABLE.copy(), 2)) != kind_of(Known(TABLE.T, 1))


def test_anything_else_is_refused_by_name():
    with pytest.raises(TypeError, match="got list"):
        kind_of([1.0])


def extremes(a, b):
    return min(a, b), max(a, b), min(b, a, 1), max((a, b))


def test_min_and_max_are_numbas_own():
    ours, theirs = kernel(extremes), numba.njit(extremes)
    for pair in itertools.product([-2, 3, 0.0, -0.0, math.nan, -math.inf], repeat=2):
        assert repr(ours(*pair)) == repr(theirs(*pair))
