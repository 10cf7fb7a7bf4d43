"""The backtest on the real engine."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as restamp

from streamtick import Config, Engine, TickBatch
from streamtick.backtest.assess import assess
from streamtick.backtest.examination import walk
from streamtick.backtest.history import TailKey
from streamtick.backtest.study import Study
from streamtick.models import Infigarch, ZipfScale
from streamtick.ticks import Gap, Instrument, Trade
from tests.backtest.tools import history_of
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
    np.testing.assert_equal(study.baselines["plain"], plain.risk)
    assert not np.array_equal(study.risk.var[0.9, "long"], plain.risk.var[0.9, "long"])
    if scores := study.distribution_scores(study.history.plain):
        # A bar in which a refit arrives is scored under the new parameters.
        fits = plain.history.fits.get(("price", "omega"))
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


def test_frozen_bars_and_a_switch_to_the_mid_are_counted_as_the_engine_counts_them():
    ticks = market(seconds=6000)
    last = {type(tick): tick for tick in ticks if tick.ts < at(2000)}
    ticks = [
        restamp(last[type(tick)], ts=tick.ts) if at(2000) <= tick.ts < at(2600) else tick for tick in ticks
    ]
    # The trades are missed at the close of a spread's bar, between those of the price.
    ticks = [tick for tick in ticks if not (isinstance(tick, Trade) and at(3002) < tick.ts < at(4000))]
    config = replace(CONFIG, horizons=())
    study = Study(walked(ticks, config)[0], 100)
    prices = [each for each in signals_of(ticks, config) if each.kind == "price"]
    frozen = [row for row, each in enumerate(prices) if each.move == 0 and each.log_score is None]
    jumps = [row for row, each in enumerate(prices) if each.gap_move is not None]
    result = assess(study)
    assert result.frozen_bars == len(frozen) > 30
    assert len(jumps) == 2
    assert not np.isin([*frozen, *jumps], study.rows + 1).any()
    assert max(row for row in frozen if prices[row].ts < at(3000)) in study.rows, "the thaw is tested"
    assert np.isfinite([result.scores.log_score, *(each.theirs for each in result.comparisons)]).all()
    np.testing.assert_equal(study.history.plain.moves, study.history.moves)


def test_a_change_of_tick_size_keeps_the_tests_going_and_rescales_the_baselines():
    ticks = market(seconds=6000)
    halves = [Instrument("A", 0.01), *ticks[:3000], Instrument("A", 0.001), *ticks[3000:]]
    study = Study(walked(halves, replace(CONFIG, tick_size=None))[0], 100)
    later = study.history.market.read()["tick_size"][study.rows] == 0.001
    assert later.sum() == 300
    assert len(study.trial(TailKey("liquidity", 1, 0.9, "long")).loss) == len(study.rows)
    for baseline in "hs", "garch":
        var = study.baselines[baseline].var[0.9, "long"]
        assert var[later][0] == pytest.approx(10 * var[~later][-1], rel=0.3)
