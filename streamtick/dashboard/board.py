"""The board keeps each instrument's latest signals and running totals. Every view is drawn from it."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from streamtick.dashboard.normal import Normal
from streamtick.dashboard.pulse import Pulse
from streamtick.registry import BOOK_ALERTS, KINDS
from streamtick.signals import (
    ActivitySignal,
    AlertSignal,
    ExtremeSignal,
    PortfolioSignal,
    PositionRisk,
    PriceSignal,
    RefitSignal,
    Signal,
    SpreadSignal,
    StatusSignal,
)
from streamtick.wire.history import History

KINDS_SHOWN = tuple(dict.fromkeys(("status", "alert", *KINDS)))  # subscribed to in this order
VOLS_KEPT = 60


@dataclass
class Breaches:
    actual: int
    expected: float


@dataclass
class Entry:
    """One instrument's latest signals and running totals."""

    price: PriceSignal | None = None
    before: PriceSignal | None = None
    """The price signal before that."""
    activity: ActivitySignal | None = None
    spread: SpreadSignal | None = None
    extreme: ExtremeSignal | None = None
    heard_at: float = 0.0
    """When `price` came, by the board's clock."""
    orphaned: bool = False
    """Whether the engine has restarted since then."""
    vols: deque[float] = field(default_factory=lambda: deque(maxlen=VOLS_KEPT))
    normal_vol: Normal = field(default_factory=Normal)
    normal_activity: Normal = field(default_factory=Normal)
    normal_spread: Normal = field(default_factory=Normal)
    active: dict[str, AlertSignal] = field(default_factory=dict)
    """Alerts, by reason."""
    last_raised: dict[str, tuple[int, int]] = field(default_factory=dict)
    moves: int = 0
    largest_move: int = 0
    gaps: int = 0
    alerts: int = 0
    accepted: Counter[str] = field(default_factory=Counter)
    refused: int = 0

    @property
    def forecast(self) -> PriceSignal | None:
        return self.price

    @property
    def came_late(self) -> bool:
        """Whether `price` was already of some age at `heard_at`."""
        return self.price is not None and self.price.snapshot

    @property
    def breaches(self) -> dict[float, Breaches]:
        """The breaches of the price's one-step VaR, both sides together, by level."""
        found: dict[float, Breaches] = {}
        for tail in self.price.tails if self.price else ():
            if tail.steps == 1:
                record = found.setdefault(tail.level, Breaches(0, 0.0))
                record.actual += tail.breaches
                record.expected += tail.expected
        return found

    def add_price(self, signal: PriceSignal, now: float) -> None:
        if self.price and breaks_with(self.price, signal):
            self.vols.clear()
            self.normal_vol, self.normal_activity, self.normal_spread = Normal(), Normal(), Normal()
            self.extreme = None
        self.before, self.price, self.heard_at, self.orphaned = self.price, signal, now, False
        self.gaps += signal.gap_move is not None
        if signal.move is not None:
            self.moves += 1
            self.largest_move = max(self.largest_move, signal.move, key=abs)
        if signal.vol is not None and signal.state != "stale":
            self.vols.append(signal.vol)
            self.normal_vol.add(signal.ts, signal.vol)

    def add_alert(self, signal: AlertSignal) -> None:
        if not signal.active:
            self.active.pop(signal.reason, None)
            return
        self.active[signal.reason] = signal
        self.alerts += self.last_raised.get(signal.reason) != (signal.seq, signal.ts)
        self.last_raised[signal.reason] = signal.seq, signal.ts


def breaks_with(before: PriceSignal, signal: PriceSignal) -> bool:
    """Whether an instrument's past is no measure of its present: time went back, or a unit changed."""
    return signal.ts < before.ts or (signal.tick_size, signal.bar_s) != (before.tick_size, before.bar_s)


class BookEntry:
    """One book's latest signal. A change of position gives a new one, but from prices that are no newer."""

    def __init__(self, signal: PortfolioSignal, now: float, before: "BookEntry | None") -> None:
        self.forecast, self.orphaned = signal, False
        self.heard_at: float = now
        self.came_late: bool = signal.snapshot or signal.trigger != "bar"
        if before and signal.trigger != "bar" and not before.orphaned:
            self.heard_at, self.came_late = before.heard_at, before.came_late

    @cached_property
    def positions(self) -> dict[str, PositionRisk]:
        return {each.symbol: each for each in self.forecast.positions}


class Board:
    """Takes signals, and is what the views are drawn from. `symbols` have a row from the start.

    Attributes:
        only: The symbols that are followed, if not all.
    """

    def __init__(self, symbols: Iterable[str] = (), clock: Callable[[], float] = time.monotonic) -> None:
        self.only = set[str]()
        self.entries = defaultdict(Entry, {symbol: Entry() for symbol in symbols})
        self.books: dict[str, BookEntry] = {}
        self._book_alerts = defaultdict[str, Entry](Entry)
        self.history = History()
        self.pulse = Pulse(clock)
        self.first_ts: int | None = None
        self.last_ts: int | None = None

    def add(self, signals: Iterable[Signal]) -> None:
        now = self.pulse.heard_at = self.pulse.clock()
        for signal in signals:
            match signal:
                case PriceSignal():
                    self._entry_for(signal).add_price(signal, now)
                case ActivitySignal():
                    entry = self._entry_for(signal)
                    entry.activity = signal
                    entry.normal_activity.add(signal.ts, signal.intensity)
                case SpreadSignal():
                    entry = self._entry_for(signal)
                    entry.spread = signal
                    entry.normal_spread.add(signal.ts, signal.mean)
                case ExtremeSignal():
                    self._entry_for(signal).extreme = signal
                case PortfolioSignal():
                    self._add_book(signal, now)
                case AlertSignal():
                    entry = self._entry_for(signal)
                    self.history.add_alert(signal, entry.active.get(signal.reason))
                    entry.add_alert(signal)
                case RefitSignal(accepted=True):
                    self._entry_for(signal).accepted[signal.filter] += 1
                case RefitSignal():
                    self._entry_for(signal).refused += 1
                case StatusSignal():
                    self._add_status(signal)

    def active_alerts(self) -> list[AlertSignal]:
        entries = (*self.entries.values(), *self._book_alerts.values())
        return [alert for entry in entries for alert in entry.active.values()]

    def forget_active_alerts(self) -> None:
        for entry in (*self.entries.values(), *self._book_alerts.values()):
            entry.active.clear()

    @staticmethod
    def is_of_book(signal: Signal) -> bool:
        return isinstance(signal, AlertSignal) and signal.reason in BOOK_ALERTS

    def _entry_for(self, signal: Signal) -> Entry:
        self._note_time(signal)
        return (self._book_alerts if self.is_of_book(signal) else self.entries)[signal.symbol]

    def _note_time(self, signal: Signal) -> None:
        if self.last_ts is None or signal.ts > self.last_ts:
            self.last_ts = signal.ts
        if self.first_ts is None or signal.ts < self.first_ts:
            self.first_ts = signal.ts
        if self.history.since is None and not signal.snapshot:
            self.history.since = signal.ts

    def _add_book(self, signal: PortfolioSignal, now: float) -> None:
        if signal.trigger == "bar":
            self._note_time(signal)
        self.books[signal.symbol] = BookEntry(signal, now, self.books.get(signal.symbol))
        self.history.add_book(signal)
        if (entry := self.entries.get(signal.symbol)) and not (entry.price or entry.active):
            del self.entries[signal.symbol]  # the name that was asked for is a book's

    def _add_status(self, status: StatusSignal) -> None:
        if self.pulse.is_restart(status):
            self.last_ts = None
            for entry in self.entries.values():
                entry.orphaned = True
            for book in self.books.values():
                book.orphaned = True
        self.pulse.add(status)
