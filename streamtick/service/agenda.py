"""The agenda tells a heartbeat what is scheduled: the next open or close, and the next few events."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from typing import Any

from streamtick.config import Config
from streamtick.engine.events import MOST_ANNOUNCED
from streamtick.market.hours import Hours, Session
from streamtick.signals import Scheduled
from streamtick.ticks import EVENT, EVERY_SYMBOL, TickBatch, name_hash

EVENTS_LISTED = 3

Announced = Callable[[int, int], Iterable[tuple[int, int, str | None]]]
"""Given a time and a count, it gives so many events after it: each one's time, name's hash and symbol."""


class Announcements:
    """The events among the ticks that a gateway passes on, since it has no engine to ask."""

    def __init__(self) -> None:
        self._events: list[tuple[int, int, str]] = []
        self._asked = 0

    def take(self, batch: TickBatch) -> None:
        if (is_event := batch.records["kind"] == EVENT).any():
            rows = batch.records[is_event][["ts", "price", "symbol"]].tolist()
            new = {(ts, int(name), "" if n == EVERY_SYMBOL else batch.symbols[n]) for ts, name, n in rows}
            self._events = sorted(new.union(self._events))
            if len(self._events) > MOST_ANNOUNCED:  # the past go first, and then those furthest ahead
                first = min(
                    bisect_right(self._events, (self._asked + 1,)), len(self._events) - MOST_ANNOUNCED
                )
                self._events = self._events[first : first + MOST_ANNOUNCED]

    def after(self, now: int, most: int) -> list[tuple[int, int, str | None]]:
        self._asked, first = now, bisect_right(self._events, (now + 1,))
        return [(ts, name, symbol or None) for ts, name, symbol in self._events[first : first + most]]


class Agenda:
    """Symbols that have the same hours count as one market, which goes by the first of them."""

    def __init__(self, config: Config, announced: Announced = lambda now, most: ()) -> None:
        self._events, self._announced = config.events, announced
        self._names = {name_hash(name): name for _, name, _ in config.events}
        self._markets: dict[Hours, str | None] = {config.hours: None} if config.hours else {}
        self._sessions: dict[Hours, tuple[int, Session]] = {}
        self._all_have_hours = config.hours is not None
        for symbol, own in config.symbols.items():
            if own.keys() & {"calendar", "session"}:
                if hours := config.for_symbol(symbol).hours:
                    self._markets.setdefault(hours, symbol)
                else:
                    self._all_have_hours = False

    def fields(self, now: int | None) -> dict[str, Any]:
        """Those of a `StatusSignal`. Before a replay's first signal there is no `now`."""
        zones = [str(hours.zone) for hours, symbol in self._markets.items() if not symbol]
        zones = zones or list({str(hours.zone) for hours in self._markets})
        zone = zones[0] if len(zones) == 1 else None
        if now is None:
            return {"zone": zone}
        changes, is_closed = [], self._all_have_hours
        for hours, symbol in self._markets.items():
            session = self._session_of(hours, now)
            is_closed &= now < session.opens
            if now < session.opens:
                changes.append(Scheduled(session.opens, "open", None, symbol))
            elif not session.stays_open:
                changes.append(Scheduled(session.closes, "close", None, symbol))
        upcoming = sorted([*changes, *self._next_events(now)], key=lambda each: each.ts)
        return {"zone": zone, "closed": is_closed, "upcoming": tuple(upcoming)}

    def _session_of(self, hours: Hours, now: int) -> Session:
        asked, session = self._sessions.get(hours, (0, None))
        if session is None or not asked <= now < session.closes:
            self._sessions[hours] = now, (session := hours.session_at(now))
        return session

    def _next_events(self, now: int) -> list[Scheduled]:
        first = bisect_right(self._events, now, key=lambda row: row[0])
        rows: list[tuple[int, str | None, str | None]] = [*self._events[first : first + EVENTS_LISTED]]
        rows += [
            (ts, self._names.get(name), symbol) for ts, name, symbol in self._announced(now, EVENTS_LISTED)
        ]
        soonest = sorted(dict.fromkeys(rows), key=lambda row: row[0])[:EVENTS_LISTED]
        return [Scheduled(ts, "event", name, symbol) for ts, name, symbol in soonest]
