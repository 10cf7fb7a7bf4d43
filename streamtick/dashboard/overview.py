"""This module builds the table of instruments, in the order and words that both views share."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from streamtick.dashboard.board import Board, Entry
from streamtick.dashboard.normal import Normal
from streamtick.dashboard.pulse import Banner, Tone
from streamtick.dashboard.text import (
    NOTHING,
    ZERO_VAR,
    Forecast,
    causes_of,
    duration_text,
    has_zero_var,
    horizon_text,
    is_closed,
    level_text,
    name_text,
    price_text,
    short_number,
    state_text,
    time_text,
    why_text,
)
from streamtick.registry import CAUSES
from streamtick.signals import (
    ActivitySignal,
    AlertSignal,
    ExtremeSignal,
    Light,
    PriceSignal,
    SpreadSignal,
    Tail,
)
from streamtick.ticks import SECOND
from streamtick.wording import listed, plural, printable

UNUSUAL, VERY_UNUSUAL = 1.5, 3.0
"""Multiples of normal."""

_GRACE_S = 5.0
_QUIET_S = 60.0
_TREND_RANGE = 0.5, 6.0
_NAMES_IN_A_NOTE = 2


class Cell(NamedTuple):
    text: str
    tone: Tone = "plain"


LIGHTS: dict[Light, Cell] = {
    "green": Cell("green", "good"),
    "amber": Cell("AMBER", "warn"),
    "red": Cell("RED", "bad"),
}


@dataclass(frozen=True)
class Numbers:
    """The cells of a row that are shown only while they are current."""

    move: Cell
    vol: Cell
    trend: tuple[float, ...]
    """Recent vols from 0 to 1, on a log scale from half of normal to six times."""
    var: Cell
    var_bp: Cell
    es: Cell
    es_bp: Cell
    money: Cell
    """The position's VaR in the quote currency; empty without one."""
    extreme: Cell
    """The probability of a three-sigma move; empty unless the engine publishes it."""
    activity: Cell
    spread: Cell
    light: Cell


@dataclass(frozen=True)
class Row:
    symbol: str
    name: str
    """The symbol as it is safe to print, without a venue that all share."""
    alerts: tuple[str, ...]
    state: Cell
    price: Cell
    numbers: Numbers | str
    """Or why there are none."""


@dataclass(frozen=True)
class Overview:
    banner: Banner
    rows: list[Row]
    notes: list[Cell]
    """Why those rows are not ready and green, and which have a VaR of 0. The gravest come first."""
    hidden: int
    tally: str
    venue: str
    level: str
    """Empty if the instruments differ."""
    horizon: str


def overview(
    board: Board, most_rows: int | None = None, *, search: str = "", final: bool = False
) -> Overview:
    """The most unusual instruments first. A `final` one is a record, so it keeps old numbers, by symbol."""
    freshness = Freshness(board, final=final)
    faults = {symbol: freshness.fault(entry) for symbol, entry in board.entries.items()}
    found = [symbol for symbol in board.entries if search.casefold() in symbol.casefold()]

    def rank(symbol: str) -> tuple[object, ...]:
        return (symbol,) if final else (*_urgency(board.entries[symbol], faults[symbol]), symbol)

    shown = heapq.nsmallest(len(found) if most_rows is None else most_rows, found, key=rank)
    venue = _shared_venue(board.entries)
    prices = [price for symbol in shown if (price := board.entries[symbol].price)]
    levels = {level_text(shown_tail(price).level) for price in prices}
    horizons = {horizon_text(price.bar_s) for price in prices}
    rows = [freshness.row(symbol, venue) for symbol in shown]
    return Overview(
        freshness.banner,
        rows,
        _notes(board, rows),
        len(found) - len(shown),
        _tally(board, faults),
        printable(venue),
        levels.pop() if len(levels) == 1 else "",
        horizons.pop() if len(horizons) == 1 else "bar",
    )


def shown_tail(price: PriceSignal) -> Tail:
    """Over one bar at the lowest level, on the position's side or else the worse: what a limit watches."""
    level = min(tail.level for tail in price.tails)
    if price.position and price.position.size:
        return price.tail(level, "long" if price.position.size > 0 else "short")
    return max(price.tail(level, "long"), price.tail(level, "short"), key=lambda tail: (tail.var, tail.es))


def state_cell(signal: Forecast) -> Cell:
    tones: dict[str, Tone] = {"ready": "good", "warming": "warn", "stale": "bad", "closed": "faint"}
    return Cell(state_text(signal), tones[state_text(signal)])


def _notes(board: Board, rows: Iterable[Row]) -> list[Cell]:
    """A line for each cause, so that a thousand instruments with one cause take one line."""
    names: dict[str, list[str]] = {}
    for row in rows:
        entry = board.entries[row.symbol]
        if entry.price is None or isinstance(row.numbers, str):  # such a row says why itself
            continue
        own = dict.fromkeys(causes_of(entry.price), row.name)
        for other in entry.spread, entry.activity, entry.extreme:
            if other and other.state != "ready":
                own = dict.fromkeys(causes_of(other), f"{row.name} {other.kind}") | own
        if has_zero_var([shown_tail(entry.price)]):
            own[ZERO_VAR] = row.name
        for words, name in own.items():
            names.setdefault(words, []).append(name)
    ordinary = CAUSES["warming"], CAUSES["closed"]
    return [
        Cell(f"{listed(names[words], _NAMES_IN_A_NOTE)}: {words}", "faint" if words in ordinary else "warn")
        for words in sorted(names, key=lambda words: (words in ordinary, words != ZERO_VAR))
    ]


def _basis_points(ticks: float, price: PriceSignal) -> float | None:
    return 1e4 * ticks * price.tick_size / abs(price.price) if price.price else None


class Freshness:
    """Decides, at one moment, whose numbers are current."""

    def __init__(self, board: Board, *, final: bool = False) -> None:
        self._board, self._final = board, final
        self.banner = board.pulse.banner()
        self._now, self._tick_age_s = board.pulse.clock(), board.pulse.tick_age_s or 0.0
        self._ended = board.pulse.status is not None and board.pulse.status.finished

    def fault(self, entry: Entry) -> str | None:
        """The word for why an instrument's numbers are not current, if they are not."""
        if (price := entry.price) is None:
            return "no bar"
        if self._final:
            return None
        if self.banner.voids:
            return "LOST"
        if entry.orphaned:
            return "OLD"
        if price.state == "stale":
            return "closed" if is_closed(price) else "STALE"
        overdue_s = 2 * price.bar_s + _GRACE_S if price.bar_s else _QUIET_S
        return "OLD" if not self._ended and self._age_s(entry, price) > overdue_s else None

    def row(self, symbol: str, venue: str = "") -> Row:
        entry, name = self._board.entries[symbol], printable(symbol.removeprefix(venue))
        alerts = tuple(map(name_text, entry.active))
        if (price := entry.price) is None:
            return Row(symbol, name, alerts, Cell("no bar", "faint"), Cell(NOTHING), "none has closed yet")
        old_price = Cell(f"({price_text(price)})", "faint")
        if fault := self.fault(entry):
            state = Cell(fault, "faint" if fault == "closed" else "bad")
            return Row(symbol, name, alerts, state, old_price, self._explanation(fault, entry, price))
        state, shown_price = state_cell(price), old_price
        if self._final or price.price_age_s <= _QUIET_S:
            shown_price = Cell(price_text(price))
        elif price.state == "ready":
            state = Cell("quiet", "warn")
        if self._ended and not self._final:
            state = Cell("ended", "faint")
        return Row(symbol, name, alerts, state, shown_price, _numbers(entry, price))

    def _age_s(self, entry: Entry, price: PriceSignal) -> float:
        age_s = self._now - entry.heard_at
        if price.snapshot:  # it was of some age when it came
            return max(age_s, ((self._board.last_ts or 0) - price.ts) / SECOND + self._tick_age_s)
        return age_s

    def _explanation(self, fault: str, entry: Entry, price: PriceSignal) -> str:
        if fault in ("STALE", "closed"):
            since = f"no price since {time_text(price.ts - round(price.price_age_s * SECOND))} UTC"
            return f"{why_text(price)}; {since}" if price.why else since
        if fault == "OLD" and entry.orphaned:
            return "nothing since the engine restarted"
        if fault == "LOST":
            return f"nothing since {time_text(price.ts)} UTC"
        return f"no forecast for {duration_text(self._age_s(entry, price))}"


def _urgency(entry: Entry, fault: str | None) -> tuple[int, int]:
    """Lowest first. Multiples of normal count in steps, so that rows do not swap on noise."""
    if entry.price is None:
        return 5, 0
    if fault:
        # An older engine gives no cause, but raises no alert at a close.
        is_unexplained = fault == "STALE" and not entry.price.why and "stale" not in entry.active
        off_hours = fault == "closed" or is_unexplained
        return (0 if entry.active.keys() - {"stale"} else 4 if off_hours else 1), 0
    normals = entry.normal_vol, entry.normal_activity, entry.normal_spread
    steps = int(math.log(max(1.0, *(normal.ratio or 0.0 for normal in normals)), UNUSUAL))
    return (0 if entry.active else 2 if steps or entry.price.light != "green" else 3), -steps


def _numbers(entry: Entry, price: PriceSignal) -> Numbers:
    tail, rough = shown_tail(price), price.state == "warming"
    var = f"{tail.var:,}" if abs(tail.var) < 1_000 else short_number(tail.var)
    tone: Tone = "faint" if rough else "plain"
    var_tone: Tone = "warn" if has_zero_var([tail]) else tone
    mark, normal_vol = "~" * rough, entry.normal_vol.level
    return Numbers(
        move=Cell(NOTHING if price.move is None else f"{price.move:+,}" if price.move else "0"),
        vol=Cell(short_number(price.vol), _tone_of(entry.normal_vol.ratio)),
        trend=tuple(_height(vol, normal_vol) for vol in entry.vols),
        var=Cell(mark + var, var_tone),
        var_bp=Cell(short_number(_basis_points(tail.var, price)), tone),
        es=Cell(mark + short_number(tail.es), tone),
        es_bp=Cell(short_number(_basis_points(tail.es, price)), tone),
        money=Cell(mark + short_number(price.position.tails[0].var) if price.position else "", var_tone),
        extreme=_extreme_cell(entry.extreme),
        activity=_multiple(entry.normal_activity, entry.activity, entry.active.get("activity")),
        spread=_multiple(entry.normal_spread, entry.spread, entry.active.get("spread")),
        light=LIGHTS[price.light],
    )


def _extreme_cell(signal: ExtremeSignal | None) -> Cell:
    if signal is None:
        return Cell("")
    if signal.state == "stale":
        return Cell(NOTHING, "faint")
    mark = "~" * (signal.state == "warming") + "*" * signal.flag
    return Cell(f"{mark}{signal.probability:.1%}", "warn" if signal.flag else "plain")


def _multiple(
    normal: Normal, signal: ActivitySignal | SpreadSignal | None, alert: AlertSignal | None
) -> Cell:
    if (ratio := normal.ratio) is None or signal is None or signal.state == "stale":
        return Cell(NOTHING, "faint")
    mark = "~" * (signal.state == "warming")
    if alert and alert.ts >= signal.ts:  # it is of the bar in progress, which the forecast has not seen
        mark, ratio = ">", alert.threshold / normal.level if alert.threshold else ratio
    return Cell(f"{mark}{ratio:.{int(ratio < 9.95)}f}x", _tone_of(ratio))


def _tone_of(ratio: float | None) -> Tone:
    return "plain" if ratio is None or ratio < UNUSUAL else "warn" if ratio < VERY_UNUSUAL else "bad"


def _height(vol: float, normal: float) -> float:
    low, high = _TREND_RANGE
    return math.log(min(max(vol / normal if normal else 1.0, low), high) / low, high / low)


def _tally(board: Board, faults: dict[str, str | None]) -> str:
    entries = board.entries.values()
    counts = {
        "in alert": sum(bool(entry.active) for entry in entries),
        "not current": sum(fault not in (None, "closed") for fault in faults.values()),
        "closed": sum(fault == "closed" for fault in faults.values()),
        "warming": sum(entry.price is not None and entry.price.state == "warming" for entry in entries),
    }
    total = plural(len(entries), "instrument")
    return ", ".join([total, *(f"{count:,} {name}" for name, count in counts.items() if count)])


def _shared_venue(symbols: Iterable[str]) -> str:
    """A prefix such as ``KRAKEN:`` that all have. In the heading, it lets a row fit in 80 columns."""
    venues = {symbol[: symbol.rstrip(":").find(":") + 1] for symbol in symbols}
    return venues.pop() if len(venues) == 1 else ""
