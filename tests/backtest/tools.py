"""Simulated signals whose true distribution is known."""

import numpy as np
from scipy import stats

from streamtick import Config
from streamtick.backtest.assess import assess
from streamtick.backtest.history import History
from streamtick.backtest.study import Study
from streamtick.signals import Law, PriceSignal, Tail
from tests.helpers import at

CONFIG = Config(levels=(0.99,))


def price_signal(bar, move, tails, **fields):
    usual = {
        "symbol": "A",
        "ts": at(10 * bar),
        "seq": bar + 1,
        "state": "ready",
        "bar_s": 10.0,
        "log_score": None if move is None else -2.0,
        "light": "green",
        "tick_size": 0.01,
        "price": 100.0,
        "price_age_s": 0.0,
        "gap_move": None,
        "vol": 1.0,
        "mean": 0.0,
        "law": Law("zipf", 0.0, 2.0, 16.0, 0.0),
        "bid": None,
        "ask": None,
        "liquidity_tails": (),
        "position": None,
    }
    return PriceSignal(move=move, tails=tails, **usual | fields)


def both_tails(var, es, probability):
    return tuple(Tail(1, 0.99, side, var, es, probability, 0, 0.0, "green") for side in ("long", "short"))


def forecasts(moves, scales, es_factor=1.0):
    """Signals that say each move has the discrete Laplace distribution of its scale."""
    dist = stats.dlaplace(1 / scales)
    var = dist.ppf(0.99)
    probability = dist.sf(var)
    es = var + es_factor * probability / -np.expm1(-1 / scales) / 0.01
    signals = [
        price_signal(bar, move, both_tails(int(v), e, c), law=Law("zipf", 0.0, s, None, 0.0))
        for bar, (move, v, e, c, s) in enumerate(
            zip([None, *moves], var, es, probability, scales, strict=False)
        )
    ]
    return [*signals, price_signal(len(moves), moves[-1], signals[-1].tails)]


def laplace_market(bars, seed=0):
    """Moves, and the scales that they were drawn at."""
    scales = 3 * np.exp(0.6 * np.sin(np.arange(bars) / 150))
    rng, stop = np.random.default_rng(seed), -np.expm1(-1 / scales)
    return rng.geometric(stop) - rng.geometric(stop), scales


def eventful_market(bars, seed=0, round_time=1.0, after_shock=1.0):
    """Moves, their scales, and those of a forecast that is blind to round times and to shocks.

    The scale is `round_time` times as large each half hour, and `after_shock` times for 3 bars after one.
    """
    blind, rng = laplace_market(bars)[1], np.random.default_rng(seed)
    scales = blind * np.where(np.arange(bars) % 180, 1.0, round_time)
    moves, left = [], 0
    for bar, (up, down) in enumerate(rng.exponential(size=(bars, 2)).tolist()):
        scale = scales[bar] = scales[bar] * (after_shock if left else 1.0)
        moves.append(int(scale * up) - int(scale * down))
        left = 3 if abs(moves[-1]) > 7 * scale else max(left - 1, 0)  # five standard deviations
    return np.array(moves), scales, blind


def history_of(signals, config=CONFIG, symbol="A"):
    history = History(symbol, config)
    for signal in signals:
        history.add(signal)
    return history


def result_of(signals, warm_up_bars=100, **options):
    return assess(Study(history_of(signals, **options), warm_up_bars))
