from concurrent.futures import Executor, Future

import msgspec
import numpy as np
import pytest

from streamtick.engine import fitting
from streamtick.engine.filters.price.models import score_driven
from streamtick.models import ZipfScale
from streamtick.models.zipf import estimation
from streamtick.signals import Signal
from streamtick.ticks import SECOND, Instrument, Quote, Trade
from tests.engine.tools import feed, new_engine, run
from tests.helpers import QUICK_FITS, at, market


class Manual(Executor):
    """Runs nothing until told to."""

    def __init__(self):
        self.waiting = []

    def submit(self, function, job):
        self.waiting.append((Future(), function, job))
        return self.waiting[-1][0]

    def finish(self):
        while self.waiting:
            future, function, job = self.waiting.pop(0)
            if not future.cancelled():
                future.set_result(function(job))


class Broken(Executor):
    def submit(self, function, job):
        raise RuntimeError("out of order")


def price_refits(signals, symbol="A"):
    return [s for s in signals if s.kind == "refit" and s.filter == "price" and s.symbol == symbol]


def test_the_schedule_doubles_then_settles_and_is_staggered():
    signals = run(market("AB", 12_000, 0.3), refit=True, price_first_fit=50, price_refit_every=300)
    first, second = ([s.observations for s in price_refits(signals, symbol)] for symbol in "AB")
    assert first[0] == second[0] == 50
    assert first[1] != second[1]
    assert first[2] == pytest.approx(2 * first[1], abs=2)
    assert np.diff(first)[-1] == pytest.approx(300, abs=2)


def test_a_filter_is_ready_once_its_first_fit_has_been_tried_a_fixed_time_after_asking():
    signals = run(market(seconds=1000), **QUICK_FITS, refit=True, refit_delay="45s")
    scored = [s for s in signals if s.kind == "price" and s.move is not None]
    assert price_refits(signals)[0].ts == scored[59].ts + 45 * SECOND
    assert [s.state for s in scored[:66]] == ["warming"] * 64 + ["ready"] * 2


def test_without_refits_it_is_ready_with_the_observations():
    signals = run(market(seconds=1000), **QUICK_FITS)
    assert [s.state for s in signals if s.kind == "price"][59:61] == ["warming", "ready"]
    assert "refit" not in {s.kind for s in signals}


def test_ticks_never_wait_and_new_parameters_arrive_with_their_state_up_to_date():
    executor, messages = Manual(), market(seconds=1500)
    engine = new_engine(executor, wait_for_fits=False, **QUICK_FITS, refit=True)
    signals = feed(engine, messages, "price")
    assert signals[-1].state == "warming"
    executor.finish()
    refits = feed(engine, [], "refit")
    assert {(s.filter, s.accepted) for s in refits} == {("price", True), ("activity", True), ("spread", True)}
    model = ZipfScale(**price_refits(refits)[0].params)
    model.run([s.move for s in signals if s.move is not None])
    assert engine["A"].price.theta == pytest.approx(model.theta)


def test_a_fit_of_ticks_on_an_old_grid_is_dropped():
    executor = Manual()
    engine = new_engine(executor, wait_for_fits=False, **QUICK_FITS, refit=True, tick_size=None)
    feed(engine, [Instrument("A", 0.01), *market(seconds=1000), Instrument("A", 0.05)])
    executor.finish()
    assert [s.filter for s in feed(engine, [Trade("A", at(1001), 100.0)], "refit")] == [
        "activity"
    ]  # of counts


def test_the_refits_of_a_market_that_never_moves_can_be_published():
    refits = run([Quote("A", at(i), 1.0, 1.02) for i in range(2000)], "refit", **QUICK_FITS, refit=True)
    assert {refit.filter for refit in refits if refit.accepted} == {"price", "activity", "spread"}
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(refits), type=list[Signal]) == refits


def test_a_failed_fit_is_reported_and_changes_nothing():
    signals = run(market(seconds=3000), executor=Broken(), **QUICK_FITS, refit=True)
    refits = [s for s in signals if s.kind == "refit"]
    assert {(s.accepted, s.params, s.reason) for s in refits} == {
        (False, None, "the fit failed: out of order")
    }
    assert len(price_refits(signals)) > 1
    assert [s.tails for s in signals if s.kind != "refit"] == [
        s.tails for s in run(market(seconds=3000), **QUICK_FITS)
    ]
    assert signals[-1].state == "ready"


@pytest.mark.parametrize(
    ("found", "reason"),
    [
        ((0.5, 0.9, 0.05, 8, 0), "fits its window worse than the running parameters"),
        ((2, -0.95, 0.5, 8, 0), "explosive"),
        ((0.1, 0.9, 0.05, 0.9, 0), "no finite shortfall"),
    ],
)
def test_a_bad_estimate_is_refused(monkeypatch, found, reason):
    running = ZipfScale(0.02, 0.98, 0.1, 7, 0.05)
    monkeypatch.setattr(score_driven, "refine", lambda *_: dict(zip(running.params, found, strict=True)))
    record = running.params | {"family": "zipf"}
    job = fitting.Job("price", running.simulate(500, seed=1).astype(np.int32), record, 10)
    assert reason in fitting.refit(job).reason


def test_a_refit_ends_within_a_standard_error_of_the_top_and_in_few_passes(monkeypatch):
    moves = ZipfScale(0.03, 0.98, 0.08, 6, 0.1).simulate(9_720, seed=2)
    running, best = (ZipfScale.fit(part).params for part in (moves[:8_640], moves[1_080:]))
    window, evaluate, passes = moves[1_080:].astype(float), estimation.evaluate, []
    monkeypatch.setattr(estimation, "evaluate", lambda *given: passes.append(1) or evaluate(*given))
    outcome = fitting.refit(fitting.Job("price", window.astype(np.int32), running | {"family": "zipf"}, 10))
    assert outcome.reason is None
    assert len(passes) <= 3
    assert evaluate(outcome.params.values(), window).loglik > evaluate(best.values(), window).loglik - 0.5
    model = ZipfScale(**outcome.params)
    model.run(window)
    assert outcome.fields["known_theta"] == pytest.approx(model.theta, rel=1e-12)


def test_a_feed_of_one_price_a_bar_gets_the_level_of_its_counts_without_a_search(monkeypatch):
    monkeypatch.delattr("streamtick.models.infigarch.estimation.maximise")
    prices = 100 + np.random.default_rng(4).integers(-1, 2, 900).cumsum() / 100
    trades = [Trade("A", at(60 * minute + 59), price) for minute, price in enumerate(prices)]
    signals = run(trades, refit=True, price_bar="1m")
    refits = [s.accepted for s in signals if s.kind == "refit" and s.filter == "activity"]
    assert refits == [True, True]
    intensity, count = np.mean(
        [(s.intensity, s.count) for s in signals if s.kind == "activity"][-600:], axis=0
    )
    assert intensity == pytest.approx(count, abs=0.03)


@pytest.mark.parametrize(
    ("settings", "bars_later"),
    [
        ({"price_refit_every": 160}, lambda seen: seen // 20),
        ({"price_refit_every": 20}, lambda seen: 10),
        ({"price_refit_every": 160, "refit_delay": "20s"}, lambda seen: 2),
    ],
)
def test_a_fits_delay_grows_with_its_sample_to_half_the_interval_unless_it_is_given(settings, bars_later):
    signals = run(market(seconds=6_000), refit=True, price_first_fit=60, **settings)
    scored = [s for s in signals if s.kind == "price" and s.move is not None]
    last = price_refits(signals)[-1]
    assert last.observations > 300
    assert last.ts == scored[last.observations - 1 + bars_later(last.observations)].ts
