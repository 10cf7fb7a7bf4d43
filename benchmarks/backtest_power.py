"""How often the backtest fails simulated forecasts that are right, or wrong in a known way."""

from streamtick.backtest import coverage, verdict
from streamtick.backtest.study import Study
from streamtick.models.checks import Floats
from tests.backtest.tools import eventful_market, forecasts, history_of, laplace_market

WARM_UP, DAY, RUNS, LONG_RUNS = 100, 2_340, 200, 100


def fails(moves: Floats, scales: Floats) -> bool:
    """The verdict alone, since the baselines play no part in it."""
    study = Study(history_of(forecasts(moves, scales)), WARM_UP)
    tests = list(coverage.tail_results(study)), list(coverage.condition_results(study))
    return verdict.judge(*tests, 10.0)[0] == "fail"


if __name__ == "__main__":
    markets = [laplace_market(WARM_UP + DAY, seed) for seed in range(RUNS)]
    for factor in (0.8, 0.9, 1.0, 1.1, 1.25):
        failed = sum(fails(moves, factor * scales) for moves, scales in markets)
        print(f"one day, scale x {factor}: {failed / RUNS:.1%} fail", flush=True)
    for fault in ({}, {"round_time": 1.5}, {"round_time": 2.0}, {"after_shock": 2.0}, {"after_shock": 4.0}):
        days = (eventful_market(WARM_UP + 10 * DAY, seed, **fault) for seed in range(LONG_RUNS))
        failed = sum(fails(moves, blind) for moves, _, blind in days)
        print(f"ten days, blind to {fault or 'nothing'}: {failed / LONG_RUNS:.0%} fail", flush=True)
