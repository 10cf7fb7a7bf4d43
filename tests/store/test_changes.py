"""Settings that change at a restart."""

import logging
import shutil
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from streamtick import Config, Engine, TickBatch
from streamtick.engine.changes import converted
from streamtick.runtime.audit import AuditTrail, widest_config
from streamtick.runtime.recovery import Rerun
from streamtick.store.directory import StateDirectory
from streamtick.ticks import Clock
from tests.helpers import at, market
from tests.portfolio.tools import QUICK, between, correlated, of_kind
from tests.store.make_fixture import BATCHES, JOURNALLED, VERSIONS
from tests.store.tools import SMALL, UNFITTED, audit, in_batches, running

TICKS = market(("A", "B"), seconds=4_000)
BEFORE, AFTER = ([each for each in TICKS if (each.ts < at(2_505)) == first] for first in (True, False))
TRADING = replace(UNFITTED, session="00:00-23:00 UTC")


def restarted(engine, config):
    other = Engine(config)
    other.restore(converted(engine.export(), engine.config, config))
    other.restore_books(engine.export_books())
    return other


def take(engine, ticks):
    return list(engine.process(ticks if isinstance(ticks, TickBatch) else TickBatch.from_messages(ticks)))


def across(then, now, before=BEFORE, after=AFTER):
    """The signals after a change, and those that would have come without it."""
    engine = Engine(then)
    take(engine, before)
    return take(restarted(engine, now), after), take(engine, after)


def tails_of(signal):
    found = {}
    for group in ("tails", "liquidity_tails", "session_tails"):
        for tail in getattr(signal, group, ()):
            found[group, getattr(tail, "until", tail.steps), tail.level, tail.side] = tail
    return found


def forecasts(signals):
    return [each for each in signals if hasattr(each, "tails")]


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ({}, {"horizons": ["1m"]}),
        ({}, {"levels": [0.99, 0.999, 0.9999]}),
        ({"levels": [0.99, 0.999, 0.9999]}, {}),
        ({"horizons": ["1m"]}, {"horizons": ["1m"], "levels": [0.95, 0.99, 0.999]}),
        ({"horizons": ["1m", "5m"]}, {"horizons": ["5m"]}),
        ({}, {"horizons": ["close", "open"]}),
        ({"horizons": ["close"]}, {"horizons": ["1m", "close", "open"]}),
        ({"horizons": ["1m", "close", "open"]}, {"horizons": ["open"]}),
        ({"horizons": ["1m"]}, {"horizons": ["1m"], "symbols": {"B": {"horizons": ["1m", "2m"]}}}),
        ({"symbols": {"A": {"horizons": ["1m"]}, "X": {"price_window": 999}}}, {"horizons": ["1m"]}),
    ],
)
def test_the_tails_that_stay_are_as_if_nothing_had_changed(then, now):
    changed, unchanged = across(replace(TRADING, **then), replace(TRADING, **now))
    new_tails = {}
    for signal, other in zip(forecasts(changed), forecasts(unchanged), strict=True):
        assert (signal.topic, signal.seq, signal.state) == (other.topic, other.seq, "ready")
        kept = tails_of(other)
        for key, tail in tails_of(signal).items():
            if signal.kind == "spread" and key in kept and len(kept) != len(signal.tails):
                # Restart or not, its shortfall is summed over a table as long as the rarest level needs.
                tail = msgspec.structs.replace(tail, es=kept[key].es)
            assert tail == kept.get(key, tail)
            if key not in kept:
                new_tails.setdefault((signal.kind, signal.symbol, *key), []).append((signal, tail))
    assert bool(new_tails) == (len(str(now)) > len(str(then)) or "X" in str(then))
    for (kind, *_), series in new_tails.items():
        first_fit = TRADING.schedule(kind).first_fit
        assert (series[0][1].breaches, series[0][1].expected) == (0, 0.0)
        assert all(0 <= tail.var <= tail.es < 1e4 for _, tail in series)
        assert {
            (tail.light, signal.light, "new_tail" in signal.why) for signal, tail in series[:first_fit]
        } == {("amber", "amber", True)}
        assert (series[-1][1].light, "new_tail" in series[-1][0].why) == ("green", False)


def test_a_new_horizon_is_scored_and_close_to_one_that_was_always_there():
    ticks, now = correlated("A", bars=400), Config(**QUICK, horizons=["1m"])
    parts = ticks[between(ticks, 0, 2_505)], ticks[between(ticks, 2_505)]
    changed, always = (of_kind(across(each, now, *parts)[0], "price") for each in (Config(**QUICK), now))
    ratios = [new.tail(steps=6).var / old.tail(steps=6).var for new, old in zip(changed, always, strict=True)]
    assert 0.85 < np.mean(ratios) < 1.15
    assert changed[-1].tail(steps=6).expected == pytest.approx(24 * 0.01, rel=0.2)


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ([0.99, 0.999], [0.95, 0.99, 0.999]),
        ([0.99, 0.999], [0.99, 0.995, 0.999]),
        ([0.95, 0.99, 0.999], [0.999]),
        ([0.999], [0.99, 0.999]),
    ],
)
def test_a_level_keeps_its_correction_when_the_one_below_is_another(then, now):
    engine = Engine(replace(UNFITTED, levels=then))
    take(engine, BEFORE)
    engine._memory.state.calibrators["weights"][..., 0] += 0.8  # as if each level had learned much
    changed, unchanged = (
        take(each, AFTER[:30]) for each in (restarted(engine, replace(UNFITTED, levels=now)), engine)
    )
    signal, other = (of_kind(each, "price")[0] for each in (changed, unchanged))
    for level in {*then} & {*now}:
        tail, kept = signal.tail(level), other.tail(level)
        assert tail.var == pytest.approx(kept.var, rel=0.06)
        assert (tail.breaches, tail.expected, tail.light) == (kept.breaches, kept.expected, kept.light)
    risks = [signal.tail(level).var for level in now]
    assert risks == sorted(set(risks))


def test_levels_that_come_and_go_below_the_first_leave_no_trace():
    engine, changed = Engine(UNFITTED), Engine(UNFITTED)
    for levels, ticks in zip(([], [0.9], [0.8, 0.9], [0.8], []), in_batches(TICKS, 1_600), strict=True):
        changed = restarted(changed, replace(UNFITTED, levels=[*levels, 0.99, 0.999]))
        signals, others = take(changed, ticks), take(engine, ticks)
    assert forecasts(signals) == forecasts(others)


def test_an_outage_does_not_take_a_new_tail_back_to_nothing():
    silent = [*BEFORE, Clock(at(2_600))]
    later = [each for each in AFTER if each.ts > at(3_500)]
    changed, unchanged = across(
        UNFITTED, replace(UNFITTED, horizons=["1m"], levels=[0.99, 0.999, 0.9999]), silent, later
    )
    prices = of_kind(changed, "price")
    assert [each.tail() for each in prices] == [each.tail() for each in of_kind(unchanged, "price")]
    assert "stale" in {each.state for each in prices}
    assert all(each.tail(0.9999, steps=6).var > each.tail(0.99).var for each in prices)


@pytest.mark.slow
@pytest.mark.parametrize("stale_after", ["1m", "1h"])
def test_the_windows_survive_another_stale_after(stale_after):
    then = Config(**SMALL)
    changed, unchanged = across(then, replace(then, stale_after=stale_after))
    assert of_kind(changed, "refit")
    assert changed == unchanged


def test_a_shorter_stale_after_applies_to_a_silence_that_has_begun():
    changed, unchanged = across(UNFITTED, replace(UNFITTED, stale_after="1m"), after=[Clock(at(2_600))])
    assert [of_kind(each, "price")[-1].state for each in (changed, unchanged)] == ["stale", "ready"]


@pytest.mark.slow
def test_refits_can_be_switched_on_and_off_without_warming():
    on, _ = across(UNFITTED, Config(**SMALL))
    off, _ = across(Config(**SMALL), UNFITTED)
    assert {each.filter for each in of_kind(on, "refit")} == {"price", "activity", "spread"}
    assert not of_kind(off, "refit")
    assert {each.state for each in forecasts(on + off)} == {"ready"}


@pytest.mark.slow
def test_a_filter_can_be_switched_on_and_off(tmp_path):
    with_it = replace(UNFITTED, extremes=True, extreme_bar="10s", extreme_first_fit=50)
    batches, runs = in_batches(TICKS, 2_000), []
    for number, config in enumerate([UNFITTED, with_it, UNFITTED, with_it]):
        with running(tmp_path, config) as rig:
            assert not of_kind(rig.server.publisher.latest(), "extreme")
            rig.send_all([batches[number]], number + 1)
        runs.append(rig.published)
    extremes = [of_kind(each, "extreme", "A") for each in runs]
    assert [(each[0].state, each[-1].state) if each else None for each in extremes] == [
        None,
        ("warming", "ready"),
    ] * 2
    assert extremes[3][0].seq == extremes[1][-1].seq + 1
    published = [signal for each in runs for signal in each]
    assert forecasts(of_kind(published, "price")) == of_kind(take(Engine(UNFITTED), TICKS), "price")
    assert audit(tmp_path) == published


@pytest.mark.slow
def test_the_audit_trail_follows_every_change(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    base = replace(TRADING, positions={"A": 100, "B": -50}, book_var_limit=1e9)
    configs = [
        base,
        replace(base, levels=[0.95, 0.99], horizons=["1m", "close"], alerts_per_day=100),
        replace(base, horizons=["30s", "1m", "open"], refit=True, stale_after="2m"),
        base,
    ]
    batches, published = in_batches(TICKS, 500), []
    for number, config in enumerate(configs):
        with running(tmp_path, config, killed=number % 2) as rig:
            rig.send_all(batches[4 * number : 4 * number + 4], 4 * number + 1)
        published += rig.published
        for kind in ("price", "portfolio"):
            last = of_kind(rig.published, kind)[-1]
            assert {tail.level for tail in last.tails} == {*config.levels}
            assert {tail.steps for tail in last.tails} == {*config.steps}
            assert {tail.until for tail in last.session_tails} == {*config.session_horizons}
    assert audit(tmp_path) == published
    assert {each.state for each in of_kind(published, "price") if each.ts > at(1_000)} == {"ready"}
    assert "the VaR limits applied at 0.99, and now apply at 0.95" in caplog.text
    assert "horizons was [] for" in caplog.text
    widest = widest_config(AuditTrail(StateDirectory(tmp_path)).starts())
    assert {until for each in widest.variants() for until in each.session_horizons} == {"close", "open"}


def test_settings_may_change_together_with_an_upgrade(tmp_path):
    path = shutil.copytree(VERSIONS / "1", tmp_path / "state")
    then = Rerun(StateDirectory(path), newest=True).engine.config
    with running(path, replace(then, levels=[0.9, *then.levels], horizons=[*then.horizons, "7m"])) as rig:
        rig.send_all(BATCHES[JOURNALLED:], JOURNALLED + 1)
    prices = of_kind(rig.published, "price")
    assert {(each.state, "new_tail" in each.why) for each in prices} == {("ready", True)}
    assert prices[-1].tail(0.9, steps=42).var > prices[-1].tail(0.9).var


def books_across(then, now):
    ticks, base = correlated(bars=600), Config(**QUICK, positions={"A": 100, "B": -50, "C": 20})
    parts = ticks[between(ticks, 0, 4_005)], ticks[between(ticks, 4_005)]
    return map(of_kind, across(replace(base, **then), replace(base, **now), *parts))


def test_a_book_keeps_its_tails_and_marks_the_new_ones():
    changed, unchanged = books_across(
        {"horizons": ["5m"]}, {"horizons": ["1m", "5m"], "levels": [0.99, 0.999, 0.9999]}
    )
    for number, (signal, other) in enumerate(zip(changed, unchanged, strict=True)):
        is_new = number < QUICK["price_first_fit"]
        assert (signal.state, signal.day_pnl, "new_tail" in signal.why) == ("ready", other.day_pnl, is_new)
        assert signal.tail(0.999) == other.tail(0.999)
        assert signal.tail(steps=30).var == pytest.approx(other.tail(steps=30).var, rel=0.1)
        assert signal.tail(steps=6).var == pytest.approx(signal.tail().var * 6**0.5, rel=0.45)
        assert {signal.light, signal.tail(0.9999).light, signal.tail(steps=6).light} == {
            "amber" if is_new else "green"
        }


def test_a_book_keeps_its_var_when_a_level_is_added_below():
    changed, unchanged = books_across({}, {"levels": [0.95, 0.99, 0.999]})
    ratios = [signal.tail().var / other.tail().var for signal, other in zip(changed, unchanged, strict=True)]
    assert 0.9 < min(ratios) <= max(ratios) < 1.1


def test_a_stale_position_is_not_riskless_in_a_new_tail():
    ticks, then = correlated(bars=600), Config(**QUICK, positions={"A": 100, "B": 1})
    before = ticks[between(ticks, 0, 4_000) | between(ticks, 0, 5_000, "B")]
    before = TickBatch.concatenate([before, TickBatch.from_messages([Clock(at(5_000))])])
    now = replace(then, levels=[0.95, 0.99], horizons=["1m"])
    signal, other = (
        of_kind(each)[0] for each in across(then, now, before, ticks[between(ticks, 5_000, symbols="B")])
    )
    assert "position_stale" in signal.why
    assert signal.tail().var == pytest.approx(other.tail().var, rel=0.15)
    assert signal.tail(steps=6).var > 2 * signal.tail().var
    assert msgspec.json.encode(signal.tails).count(b"null") == 0
