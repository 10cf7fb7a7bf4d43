"""Short seeded runs of the tables of the dynamic Skellam and log-Laplace papers."""

import numpy as np
import polars as pl
import pytest

from examples.football_panel import Panel
from reproduce import dynamic_skellam, log_laplace


def test_dynamic_skellam_table_3():
    model = dynamic_skellam.CATERPILLAR
    moves = model.simulate(2000, seed=0)
    best = model.loglik(moves, draws=1000, points=20)
    for points in (6, 10):
        assert model.loglik(moves, draws=100, points=points) == pytest.approx(best, abs=0.012)


@pytest.mark.slow
def test_dynamic_skellam_table_4_is_at_our_maximum(shared):
    panel = Panel(pl.read_csv(shared / "reference" / "bundesliga.csv"))
    *rows, (home, home_error) = dynamic_skellam.TABLE_4[50, 10]
    names = "phi_attack", "phi_defence", "var_attack", "var_defence"
    theirs = {name: value for name, (value, _) in zip(names, rows, strict=True)}

    def loglik(**changes):
        return panel.model(**theirs | changes).loglik(panel.differences, draws=20, points=5)

    top = loglik()
    for name, (value, error) in zip(names, rows, strict=True):
        assert max(loglik(**{name: value + sign * error / 3}) for sign in (1, -1)) < top
    mean, std = panel.model(**theirs).smooth_states(panel.differences, points=5)
    assert (mean[-1, 0], std[-1, 0]) == pytest.approx((home, home_error), abs=0.001)


def test_log_laplace_table_1():
    theirs = np.array(log_laplace.TABLE_1["AR(2)", 625].split(), float).reshape(2, 3, 10)[..., 4] / 100
    found = log_laplace.estimates(0.25, log_laplace.PROCESSES["AR(2)"], 625, 100)[..., 0]
    assert np.array([found.mean(axis=0), found.std(axis=0)]) == pytest.approx(theirs, abs=0.025)


@pytest.mark.slow
def test_log_laplace_table_2():
    returns, rng = log_laplace.index_returns(), np.random.default_rng(0)
    found = np.array([log_laplace.one_split(returns, 0.7, rng) for _ in range(15)])
    assert len(returns) == 1483
    assert (abs(found.mean(axis=0) - log_laplace.TABLE_2[70]) < 3 * found.std(axis=0) / np.sqrt(15)).all()
