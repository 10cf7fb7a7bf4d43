"""Helpers that are compiled apart from their callers, and kernels that are compiled in other processes."""

from tests.jit.test_uncompiled import in_another_process

TOY = """
from collections import namedtuple
import numpy as np
from streamtick.jit.compiled import by_reference, helper, kernel
from streamtick.jit.parts import Part

Arrays = namedtuple("Arrays", "rows")
STATE = Arrays(np.array([(3.0,)], [("size", "f8")]))

@helper
def scale(row, factor):
    return row.size * factor + 0, 1

PART = Part("toy")
scaled = PART.add(scale, ("state.rows", float), tuple[float, float])

@kernel
def caller(arrays):
    return scaled(by_reference(arrays).rows[0], 2)
"""
SCRIPT = """
import os, sys
os.sched_getaffinity = lambda _: {0, 1}
from toy import *
from streamtick.jit import together
from streamtick.jit.compiled import needs_compiling

together._work = lambda queue, jobs: None  # which leaves it all to the other process
together.compile_together([(each, (STATE,)) for each in (PART.load, caller) if needs_compiling(each)])
is_cached = not needs_compiling(caller), not needs_compiling(PART.load)
try:
    caller(STATE)
except RuntimeError as error:
    print(error)
PART.load(STATE)
print(caller(STATE), *is_cached, "streamtick.jit.compiler" in sys.modules)
"""


def test_a_part_is_compiled_elsewhere_and_its_caller_follows_an_edit_without_compiling(tmp_path):
    def run(source, script):
        (tmp_path / "toy.py").write_text(source)
        script = f"import sys; sys.path.append({str(tmp_path)!r}); sys.dont_write_bytecode = True{script}"
        output = in_another_process(script, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")
        return output.decode().splitlines()

    assert run(TOY, SCRIPT) == ["the compiled code of toy has not been loaded", "(6.0, 1.0) True True False"]
    assert run(TOY.replace("+ 0", "+ 1"), SCRIPT)[1] == "(7.0, 1.0) True False True"


def test_an_engine_loads_only_the_parts_that_its_settings_need():
    script = """
from streamtick import Config, Engine
from streamtick.jit.compiled import KERNELS

for settings in {}, {"symbols": {"A": {"price_model": "skellam"}}, "extremes": True}:
    Engine(Config(**settings))
    loaded = [name for name, kernel in KERNELS.items() if kernel.loaded]
    print(sorted(name.partition("parts.")[2] for name in loaded if "parts." in name))
"""
    assert in_another_process(script).decode().splitlines() == [
        "['activity', 'price', 'spread']",
        "['activity', 'extreme', 'price', 'price.skellam', 'spread']",
    ]


def test_a_warm_engine_and_its_fits_do_not_import_numba():
    script = """
import sys
from streamtick.engine.fitting import rehearse
from tests.jit.test_uncompiled import signals

rehearse()
print(len(signals({})) > 0, "numba" in sys.modules)
"""
    in_another_process(script)
    assert in_another_process(script).split() == [b"True", b"False"]
