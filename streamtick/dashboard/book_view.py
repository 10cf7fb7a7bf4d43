"""This module puts a book into the words and figures that the terminal and the page both show."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from streamtick.dashboard.board import BookEntry
from streamtick.dashboard.display import (
    Cell,
    Display,
    Times,
    Tone,
    amount_text,
    currency_text,
    horizon_name,
    horizon_of,
    span_text,
)
from streamtick.dashboard.freshness import Freshness, word_cell
from streamtick.dashboard.text import NO_REASON, NOTHING, causes_of, level_text
from streamtick.signals import BookTail, PortfolioSignal
from streamtick.wire.history import BookBar
from streamtick.wording import listed, plural, printable

CAUTIOUS = "cautious, as no hedge is counted"
"""What the engine publishes for a book once all its markets have closed."""

_NEAR_LIMIT = 0.8
_CONTRIBUTIONS = 6


class Use(NamedTuple):
    """How much of a limit is taken."""

    share: float
    text: str

    @property
    def tone(self) -> Tone:
        return "bad" if self.share > 1 else "warn" if self.share >= _NEAR_LIMIT else "plain"


class Figure(NamedTuple):
    name: str
    meaning: str
    amount: Cell
    use: Use | None = None
    note: str = ""


class Contribution(NamedTuple):
    symbol: str
    name: str
    side: str
    amount: str
    share: float


class Outcome(NamedTuple):
    """A bar's P&L, and the VaR that was published before it."""

    ts: int
    pnl: float
    var: float

    @property
    def is_breach(self) -> bool:
        return -self.pnl > self.var


@dataclass(frozen=True)
class BookView:
    symbol: str
    name: str
    currency: str
    state: Cell
    why: list[str]
    is_current: bool
    figures: list[Figure]
    """The VaR, the ES and the day's P&L."""
    measure: str
    """The level and horizon of `contributions`."""
    contributions: list[Contribution]
    outcomes: list[Outcome]
    outcome_measure: str
    next_var: float | None
    """That VaR for the bar in progress."""


def book_view(
    entry: BookEntry, bars: Sequence[BookBar], display: Display, freshness: Freshness, times: Times
) -> BookView:
    book, fault = entry.forecast, freshness.fault(entry)
    lowest = min(tail.level for tail in book.tails)
    level = display.level or lowest
    why = reasons_of(book, is_closed=freshness.is_closed(book))
    if fault and fault != "closed":
        why = [freshness.explanation(fault, entry), *(why if fault == "STALE" else ())]
    bar = horizon_of(1, book.bar_s)
    return BookView(
        symbol=book.symbol,
        name=printable(book.symbol),
        currency=printable(book.currency or ""),
        state=word_cell(fault) if fault else freshness.state(book),
        why=why,
        is_current=not fault,
        figures=[*_risk(book, display, fault), _pnl(book, times, fault)],
        measure=f"{level_text(lowest)} {bar} VaR",
        contributions=[] if fault else _contributions(book),
        outcomes=[Outcome(each.ts, each.pnl, var) for each in bars for at, var in each.var if at == level],
        outcome_measure=f"{level_text(level)} VaR for each {bar}",
        next_var=next((t.var for t in book.tails if (t.level, t.steps) == (level, 1) and not fault), None),
    )


def reasons_of(book: PortfolioSignal, *, is_closed: bool = False) -> list[str]:
    """Why it is not ready and green, with the positions that are to blame where its signal shows them."""
    unpriced = [each.symbol for each in book.positions if each.var is None] if book.why else []
    blamed = {"unpriced": unpriced, "no_rate": unpriced}
    for cause, state in ("position_stale", "stale"), ("warming", "warming"):
        if cause in book.why:
            blamed[cause] = [e.symbol for e in book.positions if e.state == state and e.var is not None]
    reasons = [
        f"{words} ({printable(listed(names, 3))})" if (names := blamed.get(cause)) else words
        for cause, words in zip(book.why, causes_of(book), strict=True)
        if not (is_closed and cause == "position_stale")
    ]
    return reasons if book.why else [NO_REASON] * (book.light != "green")


def scale_of(book: PortfolioSignal) -> float:
    """The size of its amounts, which settles whether they need decimals."""
    return max(book.tails[0].var, book.gross_value / 1_000)


def var_limit_use(book: PortfolioSignal, beside: BookTail | None = None) -> Use | None:
    """It names the VaR that is limited, unless that is the one that it stands `beside`."""
    if not book.var_limit:
        return None
    tail = _limited(book)
    limit = f"{amount_text(book.var_limit, scale_of(book))} limit"
    measure = "" if tail is beside else f" on {level_text(tail.level)} {horizon_of(1, book.bar_s)} VaR"
    return Use(share := tail.var / book.var_limit, f"{share:.0%} of {limit}{measure}")


def loss_limit_use(book: PortfolioSignal) -> Use | None:
    if not book.loss_limit:
        return None
    share = max(0.0, -book.day_pnl) / book.loss_limit
    return Use(share, f"{share:.0%} of {amount_text(book.loss_limit, scale_of(book))} loss limit")


def since_text(book: PortfolioSignal, times: Times) -> str:
    return "of the day" if book.day_pnl_since is None else f"since {times.short(book.day_pnl_since)}"


def _limited(book: PortfolioSignal) -> BookTail:
    return book.tail(book.var_limit_level or min(each.level for each in book.tails))


def _money(book: PortfolioSignal, amount: float, sign: str = "") -> str:
    return currency_text(amount_text(amount, scale_of(book), sign), book.currency)


def _risk(book: PortfolioSignal, display: Display, fault: str | None) -> list[Figure]:
    if fault == "closed" and any((each.until, each.steps) == ("open", 1) for each in book.session_tails):
        display, fault = replace(display, horizon="open"), None  # that one holds through the night
    tails = display.pick((*book.tails, *book.session_tails), book.bar_s)
    horizon = display.horizon or horizon_of(1, book.bar_s)
    meaning = f"{level_text(display.level or book.tails[0].level)} {span_text(horizon)}"
    if fault or not tails:
        note = "" if fault else "the engine does not publish it"
        return [Figure(name, meaning, Cell(NOTHING, "faint"), note=note) for name in ("VaR", "ES")]
    (tail,), use, mark = tails, var_limit_use(book, tails[0]), "~" * (book.state == "warming")
    meaning = f"{level_text(tail.level)} {span_text(horizon_name(tail, book.bar_s))}"
    record = f"VaR breached {plural(tail.breaches, 'time')}, {tail.expected:,.1f} expected"
    note = CAUTIOUS * (book.state == "stale")
    use = None if note else use
    tone: Tone = use.tone if use and tail is _limited(book) else "plain"
    return [
        Figure("VaR", meaning, Cell(mark + _money(book, tail.var), tone), use, note),
        Figure("ES", meaning, Cell(mark + _money(book, tail.es)), note=record),
    ]


def _pnl(book: PortfolioSignal, times: Times, fault: str | None) -> Figure:
    amount, use, meaning = _money(book, book.day_pnl, "+"), loss_limit_use(book), since_text(book, times)
    if fault:
        meaning = f"{meaning.replace('since', 'from')} to {times.at(book.ts):%a %H:%M}"
    if fault and fault != "closed":
        return Figure("P&L", meaning, Cell(f"({amount})", "faint"))
    return Figure("P&L", meaning, Cell(amount, use.tone if use else "plain"), use)


def _contributions(book: PortfolioSignal) -> list[Contribution]:
    total = book.tails[0].var
    largest = heapq.nlargest(_CONTRIBUTIONS, book.positions, key=lambda each: abs(each.var or 0))
    return [
        Contribution(
            each.symbol,
            printable(each.symbol),
            "long" if each.size > 0 else "short",
            amount_text(each.var, scale_of(book)),
            each.var / total,
        )
        for each in largest
        if each.var and total
    ]
