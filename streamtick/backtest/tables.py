"""This module turns results into plain tables and sentences, for both the terminal and the report."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from streamtick.backtest import wording
from streamtick.backtest.assess import BUDGETED
from streamtick.backtest.results import Backtest, Comparison, ConditionResult, InstrumentResult, PooledCount
from streamtick.backtest.verdict import FALSE_ALARMS, FEWEST_EXPECTED, is_rejected
from streamtick.backtest.wording import BASELINES, CONDITIONS, VERDICTS, p_text, ratio_text
from streamtick.dashboard.text import NOTHING, breaches_text, level_text, time_text
from streamtick.wording import plural

Key = TypeVar("Key")

_REJECTED = "*"
_SIGNIFICANT = 0.05
_OFTEN_RED = 0.02


class Table(NamedTuple):
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    legend: str


def is_bad(cell: str) -> bool:
    return cell.endswith(_REJECTED) or cell == VERDICTS["fail"]


def scope(result: InstrumentResult) -> str:
    if result.first_ts is None or result.last_ts is None:
        moves = result.warm_up_bars
        cause = f"the warm-up took all {moves:,} moves" if moves else "no move was scored"
        return f"Nothing to test: {cause}."
    bars = "ticks" if result.bar_s is None else f"bars of {wording.span_text(1, result.bar_s)}"
    period = f"{time_text(result.first_ts)[:-3]} to {time_text(result.last_ts)[:-3]} UTC"
    return f"{result.bars:,} {bars}, {period} (warm-up {result.warm_up_bars:,})"


def instrument_tables(result: InstrumentResult) -> list[Table]:
    if not result.bars:
        return []
    return [_tails(result), _conditions(result.conditions, result.tests), _baselines(result)]


def instrument_facts(result: InstrumentResult) -> Iterator[tuple[str, str]]:
    """Headings and their lines."""
    if scores := result.scores:
        rps = "" if scores.rps is None else f", RPS {scores.rps:,.3f} ticks"
        yield "Scores", f"log score {scores.log_score:.3f}{rps}"
        if scores.pit:
            tenths = [sum(pair) for pair in zip(scores.pit[::2], scores.pit[1::2], strict=True)]
            yield "PIT", " ".join(f"{100 * share:.1f}" for share in tenths) + " % in each tenth"
    if result.red_share:
        shares = ", ".join(f"{name} {share:.1%}" for name, share in result.red_share.items())
        yield "Red light", f"{shares} of the time"
    if result.alerts:
        aim = f" for {result.alerts.asked_per_day:g} asked"
        yield from _alert_facts(result.alerts.per_day, result.days, aim)
    for note in result.notes:
        yield "Note", note


def overview_tables(backtest: Backtest) -> list[Table]:
    pooled = backtest.pooled
    if not pooled.conditions:
        return [_instruments(backtest)]
    cells = {(f"pinball {level_text(r.level)}", r.rival): ratio_text(r.ratio, 3) for r in pooled.pinball}
    legend = "The engine's loss over each rival's, as a geometric mean: below 1 is better."
    return [_instruments(backtest), _conditions(pooled.conditions), _grid("pooled", cells, BASELINES, legend)]


def overview_facts(backtest: Backtest) -> Iterator[tuple[str, str]]:
    results = backtest.instruments
    if rates := backtest.pooled.alerts_per_day:
        yield from _alert_facts(rates, sum(result.days for result in results), " each")
    for note, count in Counter(note for result in results for note in result.notes).items():
        yield "Note", note if count == len(results) else f"{note} ({plural(count, 'instrument')})"


def conclusion(result: InstrumentResult) -> str:
    """The verdict, in a sentence or two."""
    if result.verdict == "fail":
        sentence = f"The tails are rejected by {len(result.findings)} of {result.tests} tests."
    elif result.verdict == "pass":
        sentence = f"None of {result.tests} tests rejects the tails."
    elif result.conditions:
        expected = max(each.expected for each in result.conditions)
        sentence = (
            f"No test rejects the tails, but only {expected:.1f} breaches were expected, "
            f"and a pass takes {FEWEST_EXPECTED}."
        )
    else:
        sentence = "No forecast could be tested."
    return " ".join([sentence, *_red_lights(result), *_against_simulation(result)])


def overall_conclusion(backtest: Backtest) -> str:
    verdicts = [result.verdict for result in backtest.instruments]
    words = {"pass": "passed", "fail": "failed", "too_short": "had too few bars to judge"}
    parts = (f"{verdicts.count(verdict):,} {word}" for verdict, word in words.items() if verdict in verdicts)
    by_chance = int(FALSE_ALARMS * (len(verdicts) - verdicts.count("too_short")))
    caveat = f" Chance alone may fail about {by_chance:,}." if by_chance and "fail" in verdicts else ""
    return f"Of {plural(len(verdicts), 'instrument')}, {', '.join(parts)}.{caveat}"


def _red_lights(result: InstrumentResult) -> Iterator[str]:
    """Describe the time at red, since lights see spells of breaches that a whole-period test may miss."""
    for name, share in result.red_share.items():
        if share >= _OFTEN_RED:
            yield f"The {name} light was red {share:.0%} of the time."


def _against_simulation(result: InstrumentResult) -> Iterator[str]:
    best = _best_simulation(result)
    if best and best.level and best.ratio:
        size = f"{abs(best.ratio - 1):.1%} {'below' if best.ratio < 1 else 'above'}"
        is_sure = best.diebold_mariano_p is not None and best.diebold_mariano_p < _SIGNIFICANT
        caveat = "" if is_sure else ", which may be chance"
        yield f"The {level_text(best.level)} pinball loss is {size} the {BASELINES[best.rival]}'s{caveat}."


def _best_simulation(result: InstrumentResult) -> Comparison | None:
    """The comparison with the historical simulation that is harder to beat, at the lowest level."""
    simulations = (each for each in result.comparisons if each.rival != "plain")
    return min(simulations, key=lambda each: (each.level, each.theirs), default=None)


def _marked(text: str, p: float | None, tests: int) -> str:
    return text + (_REJECTED if is_rejected(p, tests) else " ")


def _tails(result: InstrumentResult) -> Table:
    rows = [
        [
            wording.tail_text(tail, result.bar_s),
            f"{tail.breaches:,}",
            f"{tail.expected:,.1f}",
            _marked(p_text(tail.kupiec_p), tail.kupiec_p, result.tests),
            _marked(p_text(tail.christoffersen_p), tail.christoffersen_p, result.tests),
            ratio_text(tail.overshoot),
            _marked(p_text(tail.overshoot_p), tail.overshoot_p, result.tests),
        ]
        for tail in result.tails
    ]
    legend = (
        f"Count is Kupiec's test, and cluster Christoffersen's. Overshoot is how far breaches passed the "
        f"VaR, over what ES implied, and ES p tests it. "
        f"{_REJECTED} rejects: p < {FALSE_ALARMS:g} / {result.tests} tests."
    )
    headers = ["tail", "breaches", "expected", "count p ", "cluster p ", "overshoot", "ES p "]
    return Table(headers, rows, legend)


def _conditions(counts: Iterable[ConditionResult | PooledCount], tests: int = 0) -> Table:
    cells = {}
    for each in counts:
        p = each.kupiec_p if isinstance(each, ConditionResult) else None
        text = _marked(breaches_text(each.breaches, each.expected), p, tests)
        cells[level_text(each.level), each.condition] = text
    headers = {condition: f"{name} " for condition, name in CONDITIONS.items()}
    legend = "Breaches / expected for the next move, on both sides, by the kind of bar."
    return _grid("bars" if tests else "pooled", cells, headers, legend)


def _baselines(result: InstrumentResult) -> Table:
    cells = {}
    for each in result.comparisons:
        name = f"pinball {level_text(each.level)}" if each.level else "RPS"
        size = ratio_text(each.ratio, 3)
        if each.loss == "log":
            name, size = "log score gain", f"{each.theirs - each.ours:+.3f}"
        cells[name, each.rival] = f"{size} ({p_text(each.diebold_mariano_p)})"
    legend = "The engine's loss over each rival's: below 1 is better. (Diebold-Mariano p)"
    return _grid("against", cells, BASELINES, legend)


def _instruments(backtest: Backtest) -> Table:
    levels = sorted({each.level for each in backtest.pooled.conditions})[:2]
    rows = []
    for result in backtest.instruments:
        counts = {
            c.level: breaches_text(c.breaches, c.expected) for c in result.conditions if c.condition == "all"
        }
        best = _best_simulation(result)
        breaches = [counts.get(level, NOTHING) for level in levels]
        pinball = ratio_text(best.ratio if best else None, 3)
        alerts = ratio_text(result.alerts.budgeted_per_day if result.alerts else None, 1)
        rows.append([result.symbol, f"{result.bars:,}", *breaches, pinball, alerts, VERDICTS[result.verdict]])
    legend = (
        "Under each level: the next move's breaches / expected. Pinball loss is at the lowest level, over "
        "the better simulation's. Alerts are a day's, of moves, activity and spread."
    )
    return Table(["symbol", "bars", *map(level_text, levels), "pinball", "alerts", "verdict"], rows, legend)


def _grid(
    corner: str, cells: Mapping[tuple[str, Key], str], columns: Mapping[Key, str], legend: str
) -> Table:
    used = [key for key in columns if any(key == column for _, column in cells)]
    names = dict.fromkeys(name for name, _ in cells)
    rows = [[name, *(cells.get((name, key), NOTHING) for key in used)] for name in names]
    return Table([corner, *(columns[key] for key in used)], rows, legend)


def _alert_facts(per_day: Mapping[str, float], days: float, aim: str) -> Iterator[tuple[str, str]]:
    def listed(reasons: Iterable[str]) -> str:
        rates = {name.replace("_", " "): per_day[name] for name in reasons}
        return ", ".join(f"{name} {rate:,.2f}" for name, rate in rates.items() if rate)

    total, reasons = sum(per_day[name] for name in BUDGETED), listed(BUDGETED)
    count = f"{total * days:,.0f} in {days:,.2f} days"
    yield "Alerts", f"{total:,.2f} a day{aim} ({count}){': ' if reasons else ''}{reasons}"
    if others := listed(name for name in per_day if name not in BUDGETED):
        yield "  others", f"{others} a day"
