"""The calibration, the record and the light of the extreme signal, on simulated moves."""

import dataclasses
import itertools

import msgspec
import numpy as np
import pytest

from streamtick import TickBatch
from streamtick.registry import decode
from streamtick.ticks import RECORD, SECOND, TRADE, Clock
from tests.engine.tools import feed, new_engine
from tests.helpers import at


def trades(moves):
    """One each ten seconds, in ticks of one."""
    records = np.zeros(len(moves), RECORD)
    records["ts"], records["kind"] = at(5) + 10 * SECOND * np.arange(len(moves)), TRADE
    records["price"] = 1e6 + np.rint(moves).cumsum()
    return TickBatch(("A",), records)


def stormy(minutes):
    rng = np.random.default_rng(0)
    return 10 * np.exp(1.2 * np.sin(np.arange(6 * minutes) / 200) ** 15) * rng.standard_t(5, 6 * minutes)


def engine_with(**settings):
    return new_engine(tick_size=1, extremes=True, **settings)


def extremes(batch, engine):
    return [s for s in engine.process(batch) if s.kind == "extreme"]


def outcomes(signals):
    """Whether each forecast's event happened, and its probability."""
    happened = [abs(s.move) >= before.threshold for before, s in itertools.pairwise(signals)]
    return np.array(happened), np.array([s.probability for s in signals[:-1]])


@pytest.mark.parametrize("calibration", [True, False])
def test_the_record_counts_what_was_published(calibration):
    signals = extremes(trades(stormy(1000)), engine_with(calibration=calibration))
    happened, probabilities = outcomes(signals)
    assert (signals[-1].breaches, signals[-1].expected) == (
        happened.sum(),
        pytest.approx(probabilities.sum()),
    )
    assert happened.sum() > 10


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["bar", "tick"])
def test_the_probability_is_calibrated_and_the_flag_is_rare_and_means_something(clock):
    batch = trades(stormy(8000))
    ours, plain = (
        extremes(batch, engine_with(calibration=each, clock=clock))[240:] for each in (True, False)
    )
    (happened, probabilities), (_, plain_probabilities) = outcomes(ours), outcomes(plain)
    assert 0.8 < happened.sum() / probabilities.sum() < 1.25
    scores = [np.log(np.where(happened, p, 1 - p)).mean() for p in (probabilities, plain_probabilities)]
    assert scores[0] > scores[1]
    flags = np.array([s.flag for s in ours[:-1]])
    assert (flags == (probabilities >= 0.1)).all()
    assert 0 < flags.mean() < 0.1
    assert happened[flags].mean() > 4 * happened[~flags].mean()
    assert not any(s.light == "red" for s in ours)


def test_events_that_were_not_expected_turn_the_light_red_and_raise_its_alert():
    moves = np.random.default_rng(0).normal(0, 10, 6 * 1500)
    moves[6 * 1400 :: 6 * 5] = 150
    signals = list(engine_with(calibration=False).process(trades(moves)))
    (alert,) = (s for s in signals if s.kind == "alert" and s.reason == "extreme_light")
    red = next(s for s in signals if s.kind == "extreme" and s.light == "red")
    assert (alert.ts, alert.value, alert.usual) == (red.ts, red.breaches, red.expected)
    assert red.ts > at(60 * 1400)
    assert red.why


def test_a_silence_is_taken_back_from_the_record():
    engine = engine_with(extreme_bar="10s")
    engine.process(trades(stormy(300)))
    last, *silent = feed(engine, [Clock(at(60 * 400))], "extreme")
    assert silent[-2].expected > last.expected
    assert (silent[-1].state, silent[-1].expected) == ("stale", last.expected)


def test_state_without_a_record_begins_one_and_stays_ready():
    batch, engine, later = trades(stormy(600)), engine_with(), engine_with()
    engine.process(batch[:3000])
    saved = engine.export()
    columns = {name: each for name, each in saved.columns.items() if not name.startswith("extreme.outlooks")}
    later.restore(dataclasses.replace(saved, columns=columns))
    signals = extremes(batch[3000:], later)
    assert {s.state for s in signals} == {"ready"}
    assert signals[-1].expected == pytest.approx(outcomes(signals)[1].sum())


def test_a_signal_from_the_first_release_is_still_read():
    fields = msgspec.to_builtins(extremes(trades(stormy(3)), engine_with())[-1])
    older = {name: fields[name] for name in fields.keys() - {"breaches", "expected", "light", "why"}}
    assert decode(msgspec.msgpack.encode(older)).light is None
