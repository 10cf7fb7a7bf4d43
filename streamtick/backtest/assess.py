"""This module runs every test and score on one instrument's forecasts, and gathers the results."""

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from streamtick.backtest import simulations, verdict
from streamtick.backtest.history import TailKey, Target
from streamtick.backtest.results import (
    Alerts,
    Comparison,
    ConditionResult,
    InstrumentResult,
    Scores,
    TailResult,
)
from streamtick.backtest.scores import DistributionScores
from streamtick.backtest.study import Baseline, Study, Trial
from streamtick.models import diagnostics
from streamtick.models.checks import Flags, Floats
from streamtick.registry import ALERTS, FILTERS
from streamtick.ticks import SECOND

PIT_BINS = 20
BUDGETED = ("move", "mid_move", "activity", "spread")

_FEWEST_BARS = 2
_FEWEST_OVERSHOOTS = 5
_FEWEST_TO_COMPARE = 10  # breaches at the nominal rate


def assess(study: Study) -> InstrumentResult:
    history, config = study.history, study.history.config
    bar_s = None if config.clock == "tick" else config.schedule("price").bar / SECOND
    if len(study.rows) < _FEWEST_BARS:
        return InstrumentResult(
            symbol=history.symbol, verdict="too_short", bar_s=bar_s, warm_up_bars=study.warm_up_bars, bars=0
        )
    tails, conditions = list(_tails(study)), list(_conditions(study))
    outcome, findings, tests = verdict.judge(tails, conditions, bar_s)
    scores, ts = study.distribution_scores(history), history.series["price"].ts
    days = float(_standing_times(study, "price").sum()) / config.day
    return InstrumentResult(
        symbol=history.symbol,
        verdict=outcome,
        findings=findings,
        tests=tests,
        bar_s=bar_s,
        warm_up_bars=study.warm_up_bars,
        bars=len(study.rows),
        first_ts=int(ts[study.rows[0]]),
        last_ts=int(ts[study.rows[-1] + 1]),
        days=days,
        tails=tails,
        conditions=conditions,
        scores=Scores(
            float(study.log_scores(history).mean()),
            float(scores.rps.mean()) if scores else None,
            diagnostics.pit_histogram(scores.below, scores.through, PIT_BINS).tolist() if scores else None,
        ),
        comparisons=list(_comparisons(study, scores)),
        red_share=dict(_red_shares(study)),
        alerts=_alerts(study, days) if days else None,
        notes=list(_notes(study, scores, tails)),
    )


def _count(breached: Flags, probabilities: Floats) -> tuple[int, int, float, float]:
    pvalue = diagnostics.kupiec(breached, probabilities).pvalue
    return len(breached), int(breached.sum()), float(probabilities.sum()), pvalue


def _tails(study: Study) -> Iterator[TailResult]:
    keys = [key for series in study.history.series.values() for key in series.tails]
    for key in sorted(keys, key=lambda key: (get_args(Target).index(key.target), *key[1:])):
        trial = study.trial(key)
        if len(trial.loss):
            clustering = diagnostics.christoffersen(trial.breached, trial.probability).pvalue
            count = _count(trial.breached, trial.probability)
            yield TailResult(*count, *key, clustering, *_overshoot(trial, key), float(trial.red.mean()))


def _overshoot(trial: Trial, key: TailKey) -> tuple[float | None, float | None]:
    hits = trial.breached & (trial.probability > 0) & (trial.es > trial.var)
    if hits.sum() < _FEWEST_OVERSHOOTS:
        return None, None
    seen = (trial.loss - trial.var)[hits]
    implied = (trial.es - trial.var)[hits] * (1 - key.level) / trial.probability[hits]
    return float(np.mean(seen / implied)), diagnostics.overshoot_test(seen, implied).pvalue


def _conditions(study: Study) -> Iterator[ConditionResult]:
    for level in study.history.config.levels:
        breached, probabilities = study.both_sides(level)
        for condition, bars in study.conditions.items():
            if bars.any():
                yield ConditionResult(*_count(breached[bars], probabilities[bars]), condition, level)


def _comparisons(study: Study, scores: DistributionScores | None) -> Iterator[Comparison]:
    history = study.history
    for level in history.config.levels:
        ours = study.pinball(study.vars, level)
        for baseline, theirs in study.baselines.items():
            losses = ours, study.pinball(theirs, level)
            yield _compare(baseline, "pinball", *losses, level, study.breaches(theirs, level))
    if history.plain:
        if scores and (plain_scores := study.distribution_scores(history.plain)):
            yield _compare("plain", "rps", scores.rps, plain_scores.rps)
        yield _compare("plain", "log", -study.log_scores(history), -study.log_scores(history.plain))


def _compare(
    baseline: Baseline,
    loss: Literal["pinball", "rps", "log"],
    ours: Floats,
    theirs: Floats,
    level: float | None = None,
    breaches: int | None = None,
) -> Comparison:
    means = float(ours.mean()), float(theirs.mean())
    ratio = means[0] / means[1] if loss != "log" and all(means) else None
    # Until breaches come, the narrower VaR gains on every bar, and the test would take that for skill.
    testable = level is None or 2 * (1 - level) * len(ours) >= _FEWEST_TO_COMPARE
    pvalue = diagnostics.diebold_mariano(ours, theirs).pvalue if testable else None
    return Comparison(baseline, loss, level, *means, ratio, pvalue, breaches)


def _standing_times(study: Study, name: str) -> Floats:
    """For how long each signal was the latest, in nanoseconds. Zero for one that is not tested."""
    ts = study.history.series[name].ts
    return np.diff(ts, append=ts[-1:]).astype(np.float64) * study.is_open(name)


def _red_shares(study: Study) -> Iterator[tuple[str, float]]:
    for name in study.history.series:
        times = _standing_times(study, name)
        if times.any():
            yield name, float(np.average(study.history.series[name].bars["red"], weights=times))


def _alerts(study: Study, days: float) -> Alerts:
    history = study.history
    start = history.series["price"].ts[study.rows[0]]
    raised = {reason: int(np.sum(np.array(history.alerts.get(reason, ())) >= start)) for reason in ALERTS}
    per_day = {reason: count / days for reason, count in raised.items()}
    return Alerts(raised, per_day, sum(per_day[reason] for reason in BUDGETED), history.config.alerts_per_day)


def _notes(study: Study, scores: DistributionScores | None, tails: list[TailResult]) -> Iterator[str]:
    config = study.history.config
    if study.warm_up_bars < simulations.WINDOW:
        yield f"The simulations began on under {simulations.WINDOW:,} moves, which may flatter the engine."
    if scores is None:
        yield "No PIT or RPS: this price model's forecast is a mixture, which its law only summarises."
    if config.params:
        yield "The filters began from saved fits. If those saw these ticks, the test is not out of sample."
    for name, entry in FILTERS.items():
        if name not in study.history.series and (not entry.switch or getattr(config, entry.switch[0])):
            yield f"The {name} signal is not tested."
    for steps in sorted(set(config.steps) - {tail.steps for tail in tails}):
        yield f"No whole window of {steps:,} bars followed the warm-up, so that horizon is not tested."
    for name, series in study.history.series.items():
        if len(series.ts) and not study.is_open(name).any():
            yield f"The {name} filter was still warming, so it is not tested."
