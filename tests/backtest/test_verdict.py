"""The backtest on forecasts whose faults are put there on purpose."""

import numpy as np
import pytest
from msgspec.structs import replace

from streamtick.backtest.pooling import pool
from streamtick.signals import AlertSignal, Law
from tests.backtest.tools import (
    both_tails,
    eventful_market,
    forecasts,
    laplace_market,
    price_signal,
    result_of,
)
from tests.helpers import at

MOVES, SCALES = laplace_market(12_000)


def faults(result):
    return {finding.fault for finding in result.findings}


@pytest.fixture(scope="module")
def truth():
    return result_of(forecasts(MOVES, SCALES))


def test_the_true_distribution_passes_with_a_flat_pit_and_beats_the_simulations(truth):
    assert (truth.verdict, truth.bars, truth.findings) == ("pass", 11_900, [])
    assert truth.scores.pit == pytest.approx([0.05] * 20, abs=0.006)
    assert [each.rival for each in truth.comparisons] == ["fhs", "hs", "seasonal_fhs", "garch"]
    assert all(each.ratio < 1 and each.diebold_mariano_p < 0.01 for each in truth.comparisons)
    assert all(each.ours < each.theirs and each.diebold_mariano_p < 0.01 for each in truth.joint_comparisons)
    assert [each.loss for each in truth.best] == ["pinball", "fissler_ziegel"]
    assert truth.best[0].ratio == max(each.ratio for each in truth.comparisons)


@pytest.mark.parametrize(("factor", "fault"), [(0.85, "too_narrow"), (1.2, "too_wide")])
def test_a_forecast_that_is_too_narrow_or_too_wide_is_rejected(truth, factor, fault):
    result = result_of(forecasts(MOVES, factor * SCALES))
    assert result.verdict == "fail"
    assert result.findings[0].fault == fault
    assert faults(result) & {"too_narrow", "too_wide"} == {fault}
    assert (result.scores.pit[0] > 0.05) == (fault == "too_narrow")
    assert result.scores.rps > truth.scores.rps


@pytest.mark.slow
def test_a_forecast_that_is_right_only_on_average_is_rejected_in_low_and_high_volatility_bars():
    result = result_of(forecasts(MOVES, np.full(len(MOVES), 3.7)))
    assert result.conditions[0].kupiec_p > 0.05
    texts = " ".join(finding.text for finding in result.findings)
    assert "in low volatility: too wide" in texts
    assert "in high volatility: too narrow" in texts


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "fault"), [(0.5, "shortfall_too_small"), (2, "shortfall_too_large")])
def test_a_wrong_shortfall_is_rejected_though_the_var_is_right(factor, fault):
    result = result_of(forecasts(MOVES, SCALES, factor))
    assert faults(result) == {fault}
    assert result.tails[0].overshoot == pytest.approx(1 / factor, rel=0.2)


def test_the_right_number_of_breaches_is_rejected_if_they_come_in_pairs():
    moves = {0: -6, 1: -6, 100: 6, 200: 6}
    signals = [price_signal(bar, moves.get(bar % 400, 0), both_tails(5, 5.5, 0.005)) for bar in range(4000)]
    texts = [finding.text for finding in result_of(signals).findings if finding.fault == "clustered"]
    assert texts == ["price 10s 99% long: breaches come in clusters"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "words"), [({"round_time": 2}, "at round times"), ({"after_shock": 4}, "after a shock")]
)
def test_a_forecast_that_misses_the_clock_or_a_shock_is_rejected_there(fault, words):
    moves, true, blind = eventful_market(23_400, **fault)
    result = result_of(forecasts(moves, blind))
    assert result.findings[0].text.startswith(f"price 10s 99% {words}: too narrow")
    assert result.conditions[0].kupiec_p > 0.05 / result.tests, "the overall count does not see it"
    assert result_of(forecasts(moves, true)).verdict == "pass"


def test_after_a_shock_only_the_side_that_it_hurt_is_counted():
    moves = {200: -40, 201: 6, 202: -6, 204: -6, 361: 6}
    signals = [price_signal(bar, moves.get(bar, 2), both_tails(5, 5.5, 0.005)) for bar in range(500)]
    counts = {each.condition: each for each in result_of(signals).conditions}
    shock, clock = counts["after_shock"], counts["round_time"]
    assert (shock.forecasts, shock.breaches, shock.expected) == (3, 1, pytest.approx(0.015))
    assert (clock.forecasts, clock.breaches, clock.expected) == (2, 1, pytest.approx(0.02))
    assert (shock.nominal, clock.nominal) == pytest.approx((0.03, 0.04))


def test_breaches_that_follow_two_bars_later_are_predictable():
    moves = {0: -6, 2: -6, 100: 6, 300: 6}
    signals = [price_signal(bar, moves.get(bar % 400, 0), both_tails(5, 5.5, 0.005)) for bar in range(4000)]
    texts = [finding.text for finding in result_of(signals).findings if finding.fault == "predictable"]
    assert texts == ["price 10s 99% long: its VaR and recent breaches predict the next breach"]


def test_a_var_and_a_shortfall_of_zero_are_scored_and_pointed_out():
    result = result_of([price_signal(bar, 0, both_tails(0, 0.0, 0.0)) for bar in range(1000)])
    assert [each.ours for each in result.joint_comparisons] == [0] * 4
    assert any("not zero risk" in note for note in result.notes)


def test_a_few_bars_are_no_pass_and_none_are_no_error():
    short, none = (result_of(forecasts(MOVES[:bars], SCALES[:bars])) for bars in (600, 50))
    assert (short.verdict, short.bars, none.verdict, none.bars) == ("too_short", 500, "too_short", 0)
    assert result_of([]).verdict == "too_short"
    assert pool([short, none]).verdict == "too_short"


def test_baselines_are_not_tested_before_breaches_can_tell_them_apart():
    result = result_of(forecasts(MOVES[:400], SCALES[:400]))
    assert [each.diebold_mariano_p for each in result.comparisons + result.joint_comparisons] == [None] * 8


def test_a_price_that_never_moves_has_no_ratio_to_a_perfect_baseline():
    result = result_of([price_signal(bar, 0, both_tails(1, 1.5, 0.005)) for bar in range(3000)])
    assert faults(result) == {"too_wide"}
    assert [each.ratio for each in result.comparisons if each.rival != "garch"] == [None] * 3
    assert result.best[0].ratio is None
    assert {each.rival for each in pool([result]).pooled.pinball} <= {"garch"}


def test_a_mixture_has_no_pit_or_rps_and_says_why():
    law = Law("dynamic-skellam", 0.0, 2.0, None, 0.0)
    result = result_of([replace(signal, law=law) for signal in forecasts(MOVES[:300], SCALES[:300])])
    assert (result.scores.pit, result.scores.rps, result.scores.log_score) == (None, None, -2)
    assert any("mixture" in note for note in result.notes)


def test_rates_count_only_the_tested_time_and_not_the_night():
    tails, signals = both_tails(5, 5.5, 0.005), []
    for first, bars in (0, 100 + 864), (8640, 864):  # a tenth of a day each, after the warm-up
        for bar in range(bars):
            light = "red" if first and bar < 432 else "green"
            signals.append(price_signal(first + bar, 0 if bar else None, tails, light=light))
        signals.append(price_signal(first + bars, None, tails, state="stale"))
    numbers = {"symbol": "A", "seq": 1, "value": 1.0, "threshold": None, "usual": None, "unit": "ticks"}
    alerts = (5, "move", True), (2000, "move", True), (2100, "move", False), (3000, "gap", True)
    signals += [
        AlertSignal(ts=at(s), reason=reason, active=active, **numbers) for s, reason, active in alerts
    ]
    result = result_of(signals)
    assert (result.days, result.red_share) == (0.2, {"price": 0.25})
    assert {reason: rate for reason, rate in result.alerts.per_day.items() if rate} == {"move": 5, "gap": 5}
    assert result.alerts.budgeted_per_day == 5
    assert [each.forecasts for each in result.conditions if each.condition == "after_gap"] == [90]


@pytest.mark.slow
def test_pooling_adds_counts_and_takes_the_geometric_mean_of_ratios():
    good, bad = (result_of(forecasts(MOVES[:4000], f * SCALES[:4000]), symbol=str(f)) for f in (1, 0.6))
    backtest = pool([good, bad])
    assert (good.verdict, backtest.verdict, backtest.instruments) == ("pass", "fail", [bad, good])
    assert backtest.pooled.conditions[0].breaches == good.conditions[0].breaches + bad.conditions[0].breaches
    product = good.comparisons[0].ratio * bad.comparisons[0].ratio
    assert backtest.pooled.pinball[0].ratio == pytest.approx(product**0.5)
    best = {each.rival: each.ratio for each in backtest.pooled.pinball}["best"]
    assert best == pytest.approx((good.best[0].ratio * bad.best[0].ratio) ** 0.5)
