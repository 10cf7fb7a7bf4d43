"""The engine without the compiler, and the compiler without its private API."""

import os
import pickle
import subprocess
import sys

import msgspec
import pytest

from streamtick.ticks import Gap
from tests.engine.tools import run
from tests.helpers import QUICK_FITS, market
from tools.project import ROOT


def signals(settings):
    messages = market(seconds=900, per_second=0.5)
    messages.insert(400, Gap("A", messages[400].ts))
    return run(messages, **QUICK_FITS, **settings)


def flat(value):
    if isinstance(value, dict | list | tuple):
        return [
            each for part in (value.values() if isinstance(value, dict) else value) for each in flat(part)
        ]
    return [value]


def in_another_process(script, **environment):
    command = [sys.executable, "-W", "error", "-c", script]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | environment)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"horizons": ["1m"], "extremes": True, "position": 3, "var_limit_ticks": 3, "alerts_per_day": 100},
        {"price_model": "skellam", "clock": "tick"},
        {"price_model": "dynamic-skellam", "price_bar": "1m"},
    ],
    ids=["zipf", "skellam", "dynamic-skellam"],
)
def test_the_engine_gives_the_same_signals_uncompiled(settings):
    script = f"import pickle, sys; from {__name__} import signals\n"
    script += f"pickle.dump(signals({settings}), sys.stdout.buffer)"
    plain = pickle.loads(in_another_process(script, NUMBA_DISABLE_JIT="1"))
    for ours, theirs in zip(plain, signals(settings), strict=True):
        rel = 1e-4 if ours.kind == "portfolio" else 1e-7  # a book's scenarios are summed in single precision
        assert flat(msgspec.to_builtins(ours)) == [
            pytest.approx(each, rel=rel) if isinstance(each, float) else each
            for each in flat(msgspec.to_builtins(theirs))
        ]


WITHOUT_INTERNALS = """
import sys
sys.modules.update(dict.fromkeys(f"streamtick.jit.{name}" for name in ("linking", "pointers", "reference")))
from streamtick.models.distributions import counts
from tests.jit.test_parts import TOY

exec(TOY)
PART.load(STATE)
print(caller(STATE)[0], counts.tail(5.0, 2.0, 0.99)[0])
"""


def test_kernels_still_compile_if_the_private_api_cannot_be_imported(tmp_path):
    assert in_another_process(WITHOUT_INTERNALS, NUMBA_CACHE_DIR=str(tmp_path)).split() == [b"6.0", b"19.0"]
    assert not list(tmp_path.rglob("*.nbc"))  # they would not follow an edit to a part
