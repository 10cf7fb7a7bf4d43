"""This module builds the table of instruments, in the order and words that both views share."""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from streamtick.dashboard.board import Board, BookEntry, Entry
from streamtick.dashboard.book_view import scale_of
from streamtick.dashboard.display import (
    Cell,
    Display,
    Tone,
    amount_text,
    horizon_name,
    horizon_of,
    span_text,
    ticks_text,
)
from streamtick.dashboard.freshness import QUIET_S, Freshness, word_cell
from streamtick.dashboard.normal import Normal
from streamtick.dashboard.text import (
    NO_REASON,
    NOTHING,
    ZERO_VAR,
    causes_of,
    has_zero_var,
    is_closed,
    level_text,
    name_text,
    price_text,
)
from streamtick.registry import CAUSES
from streamtick.signals import ActivitySignal, AlertSignal, ExtremeSignal, PriceSignal, Side, SpreadSignal
from streamtick.wording import listed, plural, printable

UNUSUAL, VERY_UNUSUAL = 1.5, 3.0
"""Multiples of normal."""

_TREND_RANGE = 0.5, 6.0
_NAMES_IN_A_NOTE = 2


class Column(NamedTuple):
    field: str
    group: str
    """The heading above its own, which neighbours may share."""
    heading: str
    left: bool = False


class Holding(NamedTuple):
    side: Side
    size: float
    tick_value: float | None
    """What a tick is worth to it, where that is known."""


@dataclass(frozen=True)
class Row:
    symbol: str
    name: str
    """The symbol as it is safe to print, without a venue that all share."""
    alerts: tuple[str, ...]
    cells: dict[str, Cell]
    """By field. Those of the forecast are there only while it is current."""
    missing: str
    """Why they are not, or else empty."""
    why: list[str]
    """What its reader should be wary of."""
    trend: tuple[float, ...] = ()
    """Recent vols from 0 to 1, on a log scale from half of normal to six times."""


@dataclass(frozen=True)
class Overview:
    columns: list[Column]
    rows: list[Row]
    hidden: int
    tally: str
    meaning: str
    """The level, horizon and unit of its figures."""
    total: tuple[str, Cell] | None
    """What the column of contributions adds up to over the whole book, after the words for that."""
    venue: str


class Table:
    """Makes rows. Positions are those of `book`, or without one, those of the settings."""

    def __init__(self, board: Board, display: Display, freshness: Freshness, book: BookEntry | None) -> None:
        self._board, self._display, self._freshness, self._book = board, display, freshness, book
        fault = freshness.fault(book) if book else "no bar"
        self._is_book_current, self._are_values_current = not fault, fault in (None, "closed")
        self.venue = _shared_venue(board.entries)

    @property
    def unit(self) -> str:
        if self._display.unit != "money":
            return {"price": "points of price"}.get(self._display.unit, self._display.unit)
        return printable(self._book.forecast.currency or "money") if self._book else "the quote currency"

    def overview(self, most_rows: int | None = None, search: str = "") -> Overview:
        """The most unusual instruments first, or in a final view, by symbol."""
        entries, held = self._board.entries, self._book.positions if self._book else {}
        faults = {symbol: self._freshness.fault(entry) for symbol, entry in entries.items()}
        found = [symbol for symbol in entries if search.casefold() in symbol.casefold()]

        def rank(symbol: str) -> tuple[object, ...]:
            return *_urgency(entries[symbol], faults[symbol]), symbol not in held, symbol

        most = len(found) if most_rows is None else most_rows
        shown = heapq.nsmallest(most, found, key=None if self._freshness.is_final else rank)
        rows = list(map(self.row, shown))
        measures = {row.cells["measure"].text for row in rows if "measure" in row.cells}
        meaning = f"Risk {'at ' + min(measures) if len(measures) == 1 else 'is'}"
        return Overview(
            self._columns(rows, is_mixed=len(measures) > 1),
            rows,
            len(found) - len(shown),
            _tally(self._board, faults),
            f"{meaning}{',' * (len(measures) == 1)} in {self.unit}" if measures else "",
            self._total(),
            printable(self.venue),
        )

    def row(self, symbol: str) -> Row:
        entry, name = self._board.entries[symbol], printable(symbol.removeprefix(self.venue))
        alerts, price, fault = tuple(map(name_text, entry.active)), entry.price, self._freshness.fault(entry)
        holding = self.holding(symbol)
        cells = {"held": Cell(f"{holding.size:+,.10g}" if holding else ""), "adds": self._adds(symbol)}
        cells["price"] = Cell(f"({price_text(price)})" if price else NOTHING, "faint")
        # A closed market's last signal has the overnight tail, which holds until the open.
        is_overnight = fault == "closed" and self._display.horizon == "open" and price and is_closed(price)
        if (fault and not is_overnight) or price is None:
            cells["state"] = word_cell(fault := fault or "")
            why = causes_of(price) if price and fault == "STALE" else []
            return Row(symbol, name, alerts, cells, self._freshness.explanation(fault, entry), why)
        if self._freshness.is_final or price.price_age_s <= QUIET_S:
            cells["price"] = Cell(price_text(price))
        cells["state"], why = self._freshness.state(price), _doubts(entry, price)
        if not (tails := self._display.pick((*price.tails, *price.session_tails), price.bar_s)):
            return Row(symbol, name, alerts, cells, "no such level or horizon", why)
        horizon = horizon_name(tails[0], price.bar_s)
        cells["measure"] = Cell(f"{level_text(tails[0].level)} {span_text(horizon)}")
        mark = "~" * (price.state == "warming")
        for tail in tails:
            is_other_side = holding is not None and holding.side != tail.side
            tone: Tone = "faint" if mark or is_other_side else "plain"
            var, es = (self.text(ticks, price, holding, tail.side) for ticks in (tail.var, tail.es))
            is_zero = has_zero_var([tail]) and tail.steps > 0 and not is_other_side
            cells[f"var_{tail.side}"] = Cell(mark * (var != NOTHING) + var, "warn" if is_zero else tone)
            cells[f"es_{tail.side}"] = Cell(mark * (es != NOTHING) + es, tone)
            why += [ZERO_VAR] * (is_zero and ZERO_VAR not in why)
        move = self.text(price.move and abs(price.move), price, holding)
        sign = "" if not price.move or move == NOTHING else "+" if price.move > 0 else "-"
        cells |= {
            "move": Cell(sign + move),
            "vol": Cell(self.text(price.vol, price, holding), _tone_of(entry.normal_vol.ratio)),
            "extreme": _extreme_cell(entry.extreme),
            "activity": _multiple(entry.normal_activity, entry.activity, entry.active.get("activity")),
            "spread": _multiple(entry.normal_spread, entry.spread, entry.active.get("spread")),
        }
        normal_vol = entry.normal_vol.level
        return Row(symbol, name, alerts, cells, "", why, tuple(_height(v, normal_vol) for v in entry.vols))

    def text(
        self, ticks: float | None, price: PriceSignal, holding: Holding | None, side: Side | None = None
    ) -> str:
        """In the chosen unit. Only the side that is held has an amount of money."""
        tick_value = holding.tick_value if holding and side in (None, holding.side) else None
        return ticks_text(ticks, self._display.unit, price, tick_value)

    def holding(self, symbol: str) -> Holding | None:
        price = (entry := self._board.entries[symbol]).price
        if self._book is None:
            held = price.position if price else None
            size, tick_value = (held.size, held.tick_value) if held else (0.0, None)
        elif position := self._book.positions.get(symbol):
            size, tick_value = position.size, None
            # Its value is at the price of the book's bar, and holds its multiplier and exchange rate.
            then = next(
                (each for each in (price, entry.before) if each and each.ts <= self._book.forecast.ts), None
            )
            if self._are_values_current and price and then and then.price and position.value is not None:
                tick_value = abs(position.value / then.price) * price.tick_size
        else:
            return None
        return Holding("long" if size > 0 else "short", size, tick_value) if size else None

    def _adds(self, symbol: str) -> Cell:
        if not self._book or not (position := self._book.positions.get(symbol)):
            return Cell("")
        if not self._is_book_current:
            return Cell(NOTHING, "faint")
        if position.var is None:
            return Cell("unknown", "bad")
        return Cell(amount_text(position.var, scale_of(self._book.forecast)))

    def _adds_heading(self) -> str:
        """Contributions are published for one bar at the lowest level, whatever the other columns show."""
        if not self._book:
            return ""
        book, level = self._book.forecast, self._book.forecast.tails[0].level
        words = f"{horizon_of(1, book.bar_s)}, {printable(book.currency or 'money')}"
        return words if self._display.level in (None, level) else f"{level_text(level)} {words}"

    def _total(self) -> tuple[str, Cell] | None:
        if not self._book or not self._is_book_current or self._freshness.is_final:
            return None
        book, tail = self._book.forecast, self._book.forecast.tails[0]
        words = f"{level_text(tail.level)} {horizon_of(1, book.bar_s)} VaR of {printable(book.symbol)}"
        return words, Cell(amount_text(tail.var, scale_of(book)))

    def _columns(self, rows: Sequence[Row], *, is_mixed: bool) -> list[Column]:
        extremes = (self._board.entries[row.symbol].extreme for row in rows)
        spans = {horizon_of(1, each.bar_s) for each in extremes if each}
        columns = [
            Column("name", "", printable(self.venue) or "symbol", left=True),
            Column("state", "", "state", left=True),
            Column("price", "", "price"),
            Column("held", "", "held"),
            Column("adds", "book VaR", self._adds_heading()),
            Column("measure", "", "risk at", left=True),
            Column("var_long", "VaR", "long"),
            Column("var_short", "VaR", "short"),
            Column("es_long", "ES", "long"),
            Column("es_short", "ES", "short"),
            Column("move", "one bar", "move"),
            Column("vol", "one bar", "vol"),
            Column("trend", "vol", "trend", left=True),
            Column("extreme", "3 sd", f"in {min(spans)}" if len(spans) == 1 else "a bar"),
            Column("activity", "vs normal", "activity"),
            Column("spread", "vs normal", "spread"),
        ]
        used = {field for row in rows for field, cell in row.cells.items() if cell.text} | {"name"}
        used -= {each for each in ("activity", "spread") if all(_is_blank(row, each) for row in rows)}
        used |= {"trend"} if any(row.trend[1:] for row in rows) else set()
        used = used | {"adds"} if self._total() else used - {"adds"}
        return [each for each in columns if each.field in used and (is_mixed or each.field != "measure")]


def groups_of(columns: Iterable[Column]) -> list[tuple[str, list[Column]]]:
    return [(group, list(members)) for group, members in groupby(columns, key=lambda each: each.group)]


def notes_of(rows: Iterable[Row]) -> list[Cell]:
    """A line for each cause, however many instruments share it. The gravest are first."""
    names: dict[str, list[str]] = {}
    for row in rows:
        for words in row.why:
            names.setdefault(words, []).append(row.name)
    return [
        Cell(
            f"{listed(names[words], _NAMES_IN_A_NOTE)}: {words}",
            "faint" if words == CAUSES["warming"] else "warn",
        )
        for words in sorted(names, key=lambda words: (words == CAUSES["warming"], words != ZERO_VAR))
    ]


def _is_blank(row: Row, field: str) -> bool:
    return row.cells.get(field, Cell("")).text in ("", NOTHING)


def _doubts(entry: Entry, price: PriceSignal) -> list[str]:
    if is_closed(price):
        return []
    why = causes_of(price) or [NO_REASON] * (price.light != "green")
    for other in entry.spread, entry.activity, entry.extreme:
        if other and other.state == "stale" and not is_closed(other):
            why += [f"{words} (no {other.kind} forecast)" for words in causes_of(other) if words not in why]
    return why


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
    if signal is None:
        return Cell("")
    if (ratio := normal.ratio) is None or signal.state == "stale":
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
