"""Whatever can change a kernel's machine code changes its fingerprint."""

from types import ModuleType

import numpy as np
import pytest

from streamtick.engine.kernel import dispatch
from streamtick.engine.kernel.walk import walk
from streamtick.jit.fingerprint import _describe, fingerprint

OTHER = """
import math
from typing import NamedTuple
import numpy as np
from streamtick.jit.compiled import helper, inlined_helper

class Pair(NamedTuple):
    left: float
    right: float = 7.0

LIMIT, TABLE, BOUNDS, ROOT = 1.5, np.zeros(5_000, np.int64), (2, (3, 4)), math.sqrt

def scaled_by(factor):
    return helper(lambda x: factor * x)

scaled = scaled_by(6)

@helper
def deep(x, power=2):
    '''Says why.'''
    def inner():
        return BOUNDS[1][0]
    return scaled(ROOT(x)) ** power + LIMIT + TABLE[x] + Pair(x).left + inner() + (x in {8, 9}) + deep(x - 1)

def not_compiled():
    return "unused"
"""


def of(source):
    other = ModuleType("other")
    exec(source, vars(other))
    namespace = {"__name__": "caller", "other": other}
    exec("def kernel(x): return other.deep(x)", namespace)
    return fingerprint(namespace["kernel"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.5", "1.25"),
        ("(3, 4)", "(3.0, 4)"),
        ("np.int64", "np.uint64"),
        ("def scaled_by", "TABLE[2_500] = 1\ndef scaled_by"),
        ("math.sqrt", "math.exp"),
        ("math.sqrt", "np.sqrt"),
        ("scaled_by(6)", "scaled_by(5)"),
        ("factor * x", "factor + x"),
        ("power=2", "power=3"),
        ("@helper", "@inlined_helper"),
        ("= 7.0", "= 8.0"),
        ("BOUNDS[1][0]", "BOUNDS[1][1]"),
        ("{8, 9}", "{8, 10}"),
    ],
)
def test_it_follows_all_that_is_compiled(old, new):
    assert of(OTHER) != of(OTHER.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new"), [("Says why", "Says more"), ("@helper", "# A comment.\n\n@helper"), ("unused", "changed")]
)
def test_it_ignores_the_rest(old, new):
    assert old in OTHER
    assert of(OTHER) == of(OTHER.replace(old, new))


def test_records_differ_by_every_name_type_shape_and_offset():
    layouts = [
        [("a", "f8"), ("b", "i8")],
        [("b", "f8"), ("a", "i8")],
        [("a", "f8"), ("b", "u8")],
        [("a", "f8"), ("b", "2i4")],
        [("a", "f8"), ("b", "(1,2)i4")],
        [("a", "f8"), ("b", [("c", "i8")])],
        {"names": ["a", "b"], "formats": ["f8", "i8"], "offsets": [8, 0]},
        {"names": ["a", "b"], "formats": ["f8", "i8"], "itemsize": 24},
    ]
    assert len({fingerprint(np.dtype(each)) for each in layouts}) == len(layouts)


def test_nothing_in_the_engine_goes_by_its_address_which_would_compile_at_every_start():
    words = list(_describe([walk, *(part.load for part in dispatch.PARTS.values())], (), {}))
    assert "guessed_move" in words
    assert not [word for word in words if " at 0x" in word]
