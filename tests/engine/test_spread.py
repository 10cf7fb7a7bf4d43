"""The spread's mixture, on simulated spreads that a trawl alone gets wrong."""

import dataclasses
import itertools

import numpy as np
import pytest

from streamtick import TickBatch
from streamtick.engine.filters.price import liquidity
from streamtick.engine.state.layout import LONG, SHORT
from streamtick.ticks import QUOTE, RECORD, SECOND, Clock, Instrument
from tests.engine.tools import check_finite, feed, new_engine
from tests.helpers import at


def quotes(spreads, seconds=None):
    """One in each bar of five seconds, in ticks of one."""
    records = np.zeros(len(spreads), RECORD)
    records["ts"] = at(1) + SECOND * (5 * np.arange(len(spreads)) if seconds is None else seconds)
    records["kind"], records["price"] = QUOTE, 1e6 + 3 * (np.arange(len(spreads)) % 2)
    records["ask"] = records["price"] + spreads
    return TickBatch(("A",), records)


def signals_of(batch, engine=None, **settings):
    return [s for s in (engine or new_engine(tick_size=1, **settings)).process(batch) if s.kind == "spread"]


def grid(signal):
    return signal.pmf_start + signal.pmf_step * np.arange(len(signal.pmf))


def wandering(bars, scale=1, seed=0):
    """A level that wanders, with a spread that sticks for a few bars at a time."""
    rng = np.random.default_rng(seed)
    level = scale * np.exp(2 + np.sin(np.arange(bars) / 300))
    fresh = 1 + rng.poisson(level * rng.gamma(30, 1 / 30, bars))
    return fresh[np.maximum.accumulate(np.arange(bars) * (rng.random(bars) < 0.4))]


@pytest.mark.parametrize("scale", [0.1, 1, 50])
def test_the_log_score_the_mean_and_the_tails_are_those_of_the_published_pmf(scale):
    signals, checked = signals_of(quotes(wandering(1500, scale))), 0
    for before, signal in itertools.pairwise(signals):
        pmf, cell = np.array(before.pmf), np.searchsorted(grid(before), signal.spread)
        assert (pmf.sum(), pmf @ grid(before)) == pytest.approx((1, before.mean), rel=1e-4)
        assert pmf.min() >= 0
        assert len(pmf) <= 256
        if 0 < cell < len(pmf) - 1 or signal.spread == before.pmf_start == 1 == before.pmf_step:
            assert np.exp(signal.log_score) == pytest.approx(pmf[cell], rel=1e-5)
            checked += 1
    assert checked > 1400
    first = signals[0]  # whose calibration has yet to learn anything
    for tail in first.tails:
        assert tail.breach_prob == pytest.approx(first.pmf @ (grid(first) > tail.var))
        excess = first.pmf @ np.maximum(grid(first) - tail.var, 0)
        assert tail.es == pytest.approx(tail.var + excess / (1 - tail.level), rel=1e-3)


def test_a_markov_chain_is_forecast_nearly_as_well_as_by_its_true_table():
    rng, widths = np.random.default_rng(0), np.array([5, 10, 20, 25])
    table = np.array([[0.6, 0, 0.4, 0], [0.3, 0.7, 0, 0], [0, 0, 0.2, 0.8], [0.1, 0.4, 0, 0.5]])
    states = [0]
    for draw in rng.random(6000):
        states.append(np.searchsorted(table[states[-1]].cumsum(), draw))
    best = np.log(table[states[3000:-2], states[3001:-1]]).mean()
    ours, plain = (
        np.mean([s.log_score for s in signals_of(quotes(widths[states]), calibration=each)[3001:]])
        for each in (True, False)
    )
    assert plain + 0.5 < best - 0.03 < ours < best


def test_a_wandering_level_keeps_the_light_off_red_and_beats_the_plain_trawl():
    batch = quotes(wandering(12_000))
    ours, plain = (signals_of(batch, calibration=each, refit=True)[720:] for each in (True, False))
    assert np.mean([s.log_score for s in ours]) > np.mean([s.log_score for s in plain]) + 0.1
    assert not any(s.light == "red" for s in ours)
    assert ours[-1].tail().breaches == pytest.approx(ours[-1].tail().expected, rel=0.2)


def test_the_light_still_turns_red_when_the_spread_keeps_outrunning_its_forecast():
    spreads = np.r_[wandering(1000), 30 * 4 ** np.arange(1, 10)]
    assert signals_of(quotes(spreads))[-1].light == "red"


def test_a_wide_open_is_expected_from_earlier_days():
    day = np.r_[np.full(60, 40), np.full(660, 10)]
    spreads = np.random.default_rng(0).poisson(np.tile(day, 8))
    seconds = (86_400 * np.arange(8)[:, None] + 5 * np.arange(720)).ravel()
    engine, levels = new_engine(tick_size=1, session="00:00-01:00 UTC"), []
    for first in range(0, len(spreads), 720):
        batch = quotes(spreads, seconds)[first : first + 720]
        engine.process(batch[:2])
        levels.append(engine.export().columns["spread.mixtures.history.level"][0, 0] / spreads[first])
        engine.process(batch[2:])
    assert levels[1] < 0.8 < levels[-1] < 1.3


@pytest.mark.parametrize(("bad", "bars"), [(10**5, 1), (10**14, 1), (10**5, 5)])
def test_bad_quotes_are_soon_forgotten(bad, bars):
    spreads = wandering(1500)
    spoiled = np.r_[spreads[:1000], bad, spreads[1001 : 1000 + bars] * bad // 10, spreads[1000 + bars :]]
    clean, hit = (signals_of(quotes(each)) for each in (spreads, spoiled))
    check_finite(hit)
    assert np.mean([s.tail().var for s in hit[1200:]]) < 1.2 * np.mean([s.tail().var for s in clean[1200:]])
    assert {s.pmf_step for s in hit[1200:]} == {1}


def test_state_without_the_mixture_rebuilds_it_from_the_window_and_stays_ready():
    batch, engine, later = quotes(wandering(2000)), new_engine(tick_size=1), new_engine(tick_size=1)
    engine.process(batch[:1500])
    saved, new = engine.export(), ("spread.mixtures", "spread.state.memory", "spread.state.seasons")
    columns = {name: each for name, each in saved.columns.items() if not name.startswith(new)}
    later.restore(dataclasses.replace(saved, columns=columns))
    got, expected = (signals_of(batch[1500:], each) for each in (later, engine))
    assert {s.state for s in got} == {"ready"}
    assert got[0].mean == pytest.approx(expected[0].mean, rel=0.1)
    assert np.mean([s.log_score for s in got]) > np.mean([s.log_score for s in expected]) - 0.05


def test_the_memory_follows_a_change_of_tick_size():
    engine = new_engine(tick_size=None)
    feed(engine, [Instrument("A", 1.0)])
    before = signals_of(quotes(wandering(1000)), engine)[-1]
    (after,) = feed(engine, [Instrument("A", 0.5), Clock(at(5000))], "spread")
    assert after.mean == pytest.approx(2 * before.mean, rel=0.25)


@pytest.mark.parametrize("side", [LONG, SHORT])
@pytest.mark.parametrize(("floor", "unit"), [(0, 1), (1, 1), (3, 2), (4, 3), (5, 3)])
def test_half_a_spread_has_the_quantile_and_the_excess_of_a_plain_table(side, floor, unit):
    pmf = np.random.default_rng(unit).dirichlet(np.ones(12))
    halves = (floor + unit * np.arange(12) + (side == SHORT)) // 2
    above = np.append(pmf[:0:-1].cumsum()[::-1], 0.0)
    for target in (0.5, 0.4, 0.3, 0.2, 0.1, 1e-9):
        var = min(half for half in halves if pmf @ (halves > half) <= target)
        expected = var, pmf @ (halves > var), pmf @ np.maximum(halves - var, 0)
        assert liquidity._half_spread(above, floor, unit, side, target) == pytest.approx(expected)
