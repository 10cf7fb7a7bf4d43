"""The recent past that a view shows: a day of alerts, and each book's P&L beside its VaR.

A publisher keeps one for subscribers that come late, and a view keeps its own up to date in the same way.
"""

from collections import deque

import msgspec
from msgspec.structs import replace

from streamtick.signals import AlertSignal, BookTail, PortfolioSignal
from streamtick.ticks import DAY

MOST_ALERTS, MOST_BARS = 2_000, 400


class PastAlert(msgspec.Struct, frozen=True, gc=False):
    alert: AlertSignal
    """As it was raised, with its `peak` once it has cleared."""
    cleared: int | None = None


class BookBar(msgspec.Struct, frozen=True, gc=False):
    ts: int
    pnl: float
    var: tuple[tuple[float, float], ...]
    """Each level, and the one-bar VaR that was published for this bar before it began."""


class BookBrief(msgspec.Struct, frozen=True, gc=False):
    """The fields of a `PortfolioSignal` that are needed here. Its positions take long to decode."""

    symbol: str
    ts: int
    seq: int
    trigger: str
    pnl: float | None
    tails: tuple[BookTail, ...]


class Past(msgspec.Struct, frozen=True):
    """A `History` on the wire."""

    since: int | None
    alerts: list[PastAlert]
    books: dict[str, list[BookBar]]


class History:
    """It goes by event time.

    Attributes:
        since: From when no alert is missing. None before the first signal.
        books: Each book's latest bars that had a forecast, oldest first.
    """

    def __init__(self) -> None:
        self.since: int | None = None
        self.books: dict[str, deque[BookBar]] = {}
        self._alerts: dict[tuple[int, str, str], PastAlert] = {}
        self._forecasts: dict[str, tuple[int, tuple[tuple[float, float], ...]]] = {}

    def alerts(self, now: int) -> list[PastAlert]:
        """Those raised or cleared in the last 24 hours, in no order."""
        return [each for each in self._alerts.values() if (each.cleared or each.alert.ts) > now - DAY]

    def add_alert(self, alert: AlertSignal, raised: AlertSignal | None) -> None:
        """`raised` is the alert of that symbol and reason that was active until now, if any."""
        if alert.active:
            self._keep(PastAlert(replace(alert, snapshot=False)))
        elif raised:
            self._keep(PastAlert(replace(raised, snapshot=False, peak=alert.peak), alert.ts))

    def add_book(self, book: BookBrief | PortfolioSignal) -> None:
        seq, var = self._forecasts.get(book.symbol, (0, ()))
        bars = self.books.setdefault(book.symbol, deque(maxlen=MOST_BARS))
        if bars and book.ts < bars[-1].ts:  # a replay has begun again
            bars.clear()
        if book.seq != seq + 1:  # the forecast for this bar may have been missed
            var = ()
        if book.trigger == "bar":
            if var and book.pnl is not None:
                bars.append(BookBar(book.ts, book.pnl, var))
            var = tuple((tail.level, tail.var) for tail in book.tails if tail.steps == 1)
        self._forecasts[book.symbol] = book.seq, var

    def export(self) -> Past:
        books = {name: list(bars) for name, bars in self.books.items()}
        return Past(self.since, list(self._alerts.values()), books)

    def merge(self, past: Past) -> None:
        """Add what an engine has kept. After its restart, a view may have more than it does."""
        self.since = min((each for each in (self.since, past.since) if each is not None), default=None)
        ours, self._alerts = list(self._alerts.values()), {}
        for each in sorted([*ours, *past.alerts], key=lambda each: each.cleared or each.alert.ts):
            self._keep(each)
        for name, theirs in past.books.items():
            bars = {bar.ts: bar for bar in (*self.books.get(name, ()), *theirs)}
            self.books[name] = deque((bars[ts] for ts in sorted(bars)), MOST_BARS)

    def _keep(self, past: PastAlert) -> None:
        key = past.alert.ts, past.alert.symbol, past.alert.reason
        if past.cleared is not None or key not in self._alerts:
            self._alerts.pop(key, None)
            self._alerts[key] = past
        if len(self._alerts) > MOST_ALERTS:
            oldest = self._alerts.pop(next(iter(self._alerts)))
            self.since = max(self.since or 0, oldest.cleared or oldest.alert.ts)
