"""A view is the board at one moment, in words and figures. The terminal and the page only lay it out."""

import heapq
import time
from functools import cached_property
from typing import NamedTuple

from streamtick.dashboard.board import Board, BookEntry, Entry
from streamtick.dashboard.book_view import BookView, book_view
from streamtick.dashboard.display import Cell, Display, Times, horizon_name
from streamtick.dashboard.freshness import Freshness
from streamtick.dashboard.overview import Table
from streamtick.dashboard.text import alert_text, duration_text
from streamtick.signals import AlertSignal, Scheduled
from streamtick.ticks import DAY, MAIN_BOOK, SECOND
from streamtick.wire.history import PastAlert
from streamtick.wording import printable


class AlertLine(NamedTuple):
    symbol: str
    state: Cell
    time: str
    name: str
    text: str


class View:
    """A `final` one is a record, so it keeps old numbers.

    Attributes:
        now: The time in the market, if it is known.
        book: The name of the one that is shown in full.
    """

    def __init__(self, board: Board, display: Display, *, final: bool = False) -> None:
        self.board, self.display = board, display
        status = board.pulse.status
        self.now = status.ts if status and board.pulse.is_live and not final else board.last_ts
        self.times = Times(display.zone, status.zone if status else None, self.now)
        self.freshness = Freshness(board, self.times, final=final)
        self.banner = self.freshness.banner
        names = display.book, MAIN_BOOK, *sorted(board.books)
        self.book = next((name for name in names if name in board.books), None)
        self.table = Table(board, display, self.freshness, board.books.get(self.book or ""))

    @property
    def time(self) -> str:
        return "" if self.now is None else self.times.full(self.now)

    @cached_property
    def books(self) -> list[BookView]:
        """The chosen one first, and then those in doubt."""
        history = self.board.history.books
        views = [
            book_view(
                entry,
                history.get(name, ()) if name == self.book else (),
                self.display,
                self.freshness,
                self.times,
            )
            for name, entry in self.board.books.items()
        ]
        return sorted(views, key=lambda each: (each.symbol != self.book, not each.why, each.symbol))

    @property
    def complaint(self) -> str:
        """Why the book that was asked for is not the one shown."""
        asked = self.display.book
        return f"No book named {printable(asked)} has been heard of." if asked and asked != self.book else ""

    @property
    def upcoming(self) -> list[str]:
        """What is due next, soonest first."""
        status, now = self.board.pulse.status, self.now
        if status is None or now is None or status.finished or self.banner.voids:
            return []
        return [
            f"{_name_of(each)} at {self.times.short(each.ts)}, in {_wait_text((each.ts - now) // SECOND)}"
            for each in status.upcoming
            if each.ts > now
        ]

    @cached_property
    def _alerts(self) -> list[tuple[bool, PastAlert]]:
        active = {_key_of(alert): (True, PastAlert(alert)) for alert in self.board.active_alerts()}
        past = self.board.history.alerts(self.now or 0)
        return [*active.values(), *((False, each) for each in past if _key_of(each.alert) not in active)]

    @property
    def alerts_heading(self) -> str:
        """How many there are, and how far back none is missing."""
        since, active = self.board.history.since, sum(is_active for is_active, _ in self._alerts)
        is_whole = since is not None and since <= (self.now or time.time_ns()) - DAY
        span = (
            " in the last 24 h" if is_whole else "" if since is None else f" since {self.times.short(since)}"
        )
        if not self._alerts:
            return f"No alerts{' heard' * self.banner.voids}{span}"
        word = "unsure" if self.banner.voids else "active"
        return f"Alerts{span}: {active:,} {word}, {len(self._alerts) - active:,} over"

    def alerts(self, most: int | None = None) -> list[AlertLine]:
        """Those that are active, a book's first, and then the newest."""

        def rank(pair: tuple[bool, PastAlert]) -> tuple[bool, bool, int]:
            return pair[0], pair[0] and self.board.is_of_book(pair[1].alert), pair[1].alert.ts

        shown = heapq.nlargest(len(self._alerts) if most is None else most, self._alerts, key=rank)
        return [self._alert_line(past, is_active) for is_active, past in shown]

    def choices(self) -> tuple[list[float], list[str]]:
        """The levels and the horizons that the engine publishes."""
        entries: list[BookEntry | Entry] = [*self.board.books.values(), *self.board.entries.values()]
        # One signal of each shape will do, and there may be thousands.
        shapes = {
            (
                each.bar_s,
                len(each.tails),
                len(each.session_tails),
                each.tails[0].level,
                each.tails[-1].steps,
            ): each
            for entry in entries
            if (each := entry.forecast)
        }
        tails = [
            (tail, each.bar_s) for each in shapes.values() for tail in (*each.tails, *each.session_tails)
        ]
        return sorted({tail.level for tail, _ in tails}), list(dict.fromkeys(horizon_name(*t) for t in tails))

    def _alert_line(self, past: PastAlert, is_active: bool) -> AlertLine:
        alert = past.alert
        state = (
            Cell("unsure" if self.banner.voids else "ACTIVE", "bad") if is_active else Cell("over", "faint")
        )
        book = (
            self.board.books.get(alert.symbol.removeprefix("book:")) if self.board.is_of_book(alert) else None
        )
        text = alert_text(alert, book.forecast.currency if book else None)
        if past.cleared is not None and past.cleared - alert.ts >= SECOND:
            text += f"; lasted {duration_text((past.cleared - alert.ts) / SECOND)}"
        name = printable(alert.symbol.removeprefix(self.table.venue))
        return AlertLine(alert.symbol, state, self.times.short(alert.ts, seconds=True), name, text)


def _key_of(alert: AlertSignal) -> tuple[int, str, str]:
    return alert.ts, alert.symbol, alert.reason


def _wait_text(seconds: int) -> str:
    """
    >>> _wait_text(10_500), _wait_text(2_900)
    ('2 h 55 min', '48 min')
    """
    hours, minutes = divmod(seconds // 60, 60)
    return f"{hours} h {minutes} min" if 1 <= hours < 24 else duration_text(seconds)


def _name_of(due: Scheduled) -> str:
    name = due.name or ("announced news" if due.what == "event" else due.what)
    return printable(f"{name} ({due.symbol})" if due.symbol else name)
