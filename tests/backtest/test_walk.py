"""The backtest on the real engine."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from streamtick import Config, Engine, TickBatch
from streamtick.backtest import simulations
from streamtick.backtest.assess import assess
from streamtick.backtest.examination import walk
from streamtick.backtest.history import TailKey
from streamtick.backtest.study import Study
from streamtick.models import Infigarch, ZipfScale
from streamtick.ticks import Gap, Instrument
from tests.backtest.tools import forecasts, history_of, laplace_market
from tests.helpers import QUICK_FITS, at, market

CONFIG = Config(tick_size=0.01, refit=False, levels=(0.9, 0.99), horizons=["70s"], **QUICK_FITS)


@pytest.fixture(scope="module")
def messages():
    """With an outage that is announced, so that the engine takes no bars back."""
    ticks = market(("A", "B"), seconds=6000)
    before, after = [m for m in ticks if m.ts < at(3005)], [m for m in ticks if m.ts > at(3500)]
    return [*before, Gap("A", at(3005)), Gap("B", at(3005)), *after]


def walked(messages, config=CONFIG):
    return walk([TickBatch.from_messages(messages)], config)[0]


def signals_of(messages, config):
    return [each for each in Engine(config).process(TickBatch.from_messages(messages)) if each.symbol == "A"]


def test_every_tail_is_paired_with_the_loss_that_the_engine_scored(messages):
    study = Study(walked(messages)[0], 105)  # whole windows of seven bars
    start, signals = study.history.series["price"].ts[study.rows[0]], signals_of(messages, CONFIG)
    results = assess(study).tails
    assert len(results) == 2 * (2 + 2 + 2 + 1 + 1)
    for result in results:
        kind = "price" if result.target == "liquidity" else result.target
        own = [each for each in signals if each.kind == kind and each.ts >= start]
        first, last = (
            each.liquidity_tail(result.level, result.side)
            if result.target == "liquidity"
            else each.tail(result.level, result.side, result.steps)
            for each in (own[0], own[-1])
        )
        assert result.breaches == last.breaches - first.breaches, result
        assert result.expected == pytest.approx(last.expected - first.expected), result


@pytest.mark.parametrize(
    "settings",
    [
        {"refit": True},
        {"clock": "tick"},
        {"price_model": "skellam"},
        {"price_model": "dynamic-skellam"},
        {
            "extremes": True,
            "params": [ZipfScale(0.02, 0.98, 0.1, 7, -0.2), Infigarch(1.0, 0.1, 0.2, 0.4, lags=50, phi=5.0)],
        },
    ],
)
def test_the_plain_baseline_is_the_engine_without_calibration(messages, settings):
    config = replace(CONFIG, horizons=(), symbols={"A": {"calibration": True}}, **settings)
    messages = messages[:4000]
    study = Study(walked(messages, config)[0])
    uncalibrated = replace(config, calibration=False, symbols={})
    plain = Study(history_of(signals_of(messages, uncalibrated), uncalibrated))
    np.testing.assert_equal(study.baselines["plain"], plain.vars)
    assert not np.array_equal(study.vars[0.9, "long"], plain.vars[0.9, "long"])
    if scores := study.distribution_scores(study.history.plain):
        # A bar in which a refit arrives is scored under the new parameters.
        fits = study.history.fits.get(("price", "omega"))
        same = ~np.isin(study.rows + 1, fits.read()["row"] if fits else [])
        masses = np.exp(study.log_scores(study.history.plain))
        assert (scores.through - scores.below)[same] == pytest.approx(masses[same], abs=1e-9)
    assert (scores is None) == (config.family == "dynamic-skellam")
    assert walked(messages[:50], uncalibrated)[0].plain is None


def test_the_sharpened_distribution_is_read_as_the_engine_scored_it(messages):
    study = Study(walked(messages)[0])
    below, through, _ = study.distribution_scores(study.history)
    assert through - below == pytest.approx(np.exp(study.log_scores(study.history)), abs=1e-9)


def test_a_horizon_with_no_whole_window_is_said_to_be_untested(messages):
    result = assess(Study(walked(messages, replace(CONFIG, horizons=["1h"]))[0]))
    assert {tail.steps for tail in result.tails} == {1}
    assert any("No whole window of 360 bars" in note for note in result.notes)


def test_an_instrument_needs_nothing_of_the_others(messages):
    alone = walked([message for message in messages if message.symbol == "B"])[0]
    assert assess(Study(pickle.loads(pickle.dumps(alone)))) == assess(Study(walked(messages)[1]))


def test_no_simulation_looks_ahead():
    moves, scales = laplace_market(900)
    changed = np.r_[moves[:610], 50 * moves[610:]]
    one, other = (Study(history_of(forecasts(each, scales)), 100).baselines for each in (moves, changed))
    for baseline in "fhs", "hs":
        for key, var in one[baseline].items():
            assert var[:511].tolist() == other[baseline][key][:511].tolist()
            assert var[-1] < other[baseline][key][-1]


def test_the_simulations_match_a_slow_reference():
    moves, scales = laplace_market(2600)
    baselines = Study(history_of(forecasts(moves, scales)), 2500).baselines
    variances = [np.mean(moves[:100] ** 2)]
    for move in moves[:-1]:
        variances.append(0.97 * variances[-1] + 0.03 * move**2)
    for baseline, vols in ("fhs", np.sqrt(variances)), ("hs", np.ones(2600)):
        for t in range(2500, 2600):
            end = t - (t - 2500) % 30
            past = (moves / vols)[end - simulations.WINDOW : end]
            assert baselines[baseline][0.99, "long"][t - 2500] == round(vols[t] * np.quantile(-past, 0.99))
            assert baselines[baseline][0.99, "short"][t - 2500] == round(vols[t] * np.quantile(past, 0.99))


def test_a_change_of_tick_size_leaves_out_the_new_warming_and_rescales_the_simulations():
    ticks = market(seconds=6000)
    halves = [Instrument("A", 0.01), *ticks[:3000], Instrument("A", 0.001), *ticks[3000:]]
    study = Study(walked(halves, replace(CONFIG, tick_size=None))[0], 100)
    later = study.history.market.read()["tick_size"][study.rows] == 0.001
    assert 230 < later.sum() < 245
    assert len(study.trial(TailKey("liquidity", 1, 0.9, "long")).loss) == len(study.rows)
    hs = study.baselines["hs"][0.9, "long"]
    assert hs[later][0] == pytest.approx(10 * hs[~later][-1], rel=0.3)
