"""With numba switched off, the kernels run as Python and give the compiled values."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamtick.backtest.scores import score_distributions
from streamtick.models import DynamicSkellam, Infigarch, LogLaplace, SkellamScale, Trawl, ZipfScale

MOVES, COUNTS = [0, 1, -2, 0, 10**6, 0, 0, -3], [0, 1, 3, 0, 300, 0, 0, 2]


def values():
    """Each model through a jump, some of them where Python would overflow or take the log of zero."""
    cases = [
        (ZipfScale(0.02, 0.98, 0.1, 7, 0.05), MOVES),
        (ZipfScale(-9, 0.5, 0.5, math.inf, -0.9), MOVES),
        (ZipfScale(0.05, 0.9, (0.1, 0.15), 9, har=(1, 3), nu_down=6, down_scale=1.3), MOVES),
        (SkellamScale(0.05, 0.98, 0.06, 0.08), MOVES),
        (DynamicSkellam(0.02, (0.97, 0.95), (0.1, 0.15), 0.2), MOVES),
        (LogLaplace(0.25, -1, (0.4, 0.3)), MOVES),
        (Infigarch(0.5, 0.2, 0.5, 0.4, lags=20, phi=3), COUNTS),
        (Trawl("negbin", "gamma", 0.1, m=7, p=0.6, H=2.5, alpha=0.8), COUNTS),
        (Trawl("skellam", "exp", 1, psi_up=2, psi_down=1.5, lam=0.5), COUNTS),
    ]
    found = {}
    for model, ys in cases:
        drawn, log_scores = model.simulate(10, seed=0), [*model.run(ys), model.update(1)]
        forecast = model.forecast()
        found[repr(model)] = [*drawn, *log_scores, *forecast.tail(0.99), *forecast.sf([0, 5]), forecast.var()]
    found["a quantile beyond any float"] = ZipfScale(0, 0.5, 0, 0.001).simulate(10, seed=0)
    found["importance sampling"] = [DynamicSkellam(0.02, 0.97, 0.1).loglik([0, 1, math.nan, -4], draws=10)]
    found["fit"] = [SkellamScale.fit([0, 1, -1, 0, 2] * 6, fixed={"alpha": 0, "beta": 0.5}).loglik]
    fields = [(name, float) for name in ("location", "scale", "shape", "inflation")]
    market = np.array([(0.0, 0.5, math.nan, 0.0), (0.0, 30.0, 5.0, 0.2)], fields)
    for family in ("zipf", "skellam"):
        found[family] = np.ravel(score_distributions(family, market, np.array([0.0, -40.0])))
    return {name: [float(each) for each in numbers] for name, numbers in found.items()}


@pytest.mark.slow
def test_uncompiled_kernels_give_the_compiled_values():
    code = f"import json, runpy; print(json.dumps(runpy.run_path({__file__!r})['values']()))"
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    uncompiled = json.loads(done.stdout)
    for name, compiled in values().items():
        assert uncompiled[name] == pytest.approx(compiled, rel=1e-8), name
