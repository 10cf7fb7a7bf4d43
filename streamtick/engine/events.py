"""Keep the scheduled events, and show the kernel each instrument's nearest few.

What an instrument is shown follows from its time and from the events that it has, and not from when it was
last filled. So neither clock marks nor a restart can change it.
"""

import logging
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from heapq import merge, nsmallest
from itertools import groupby, islice

import numpy as np

from streamtick.engine.memory import Memory
from streamtick.engine.state.layout import INSTRUMENT, NEVER, NOT_BEGUN, assign
from streamtick.market.spelling import is_spelling_of, plain
from streamtick.ticks import EVERY_SYMBOL, SECOND, coarser_unit, name_hash

log = logging.getLogger(__name__)

Entry = tuple[int, int]
"""An event's time, and the hash of its name."""

SHOWN = INSTRUMENT["event_ts"].shape[0]
SHOWN_AFTER = 3_600 * SECOND
MOST_ANNOUNCED = 10_000
"""For one symbol, or for all."""

_KEPT_AFTER = 7 * 86_400 * SECOND  # for instruments whose time lags the others'


class Events:
    """Those of the settings are kept apart from those announced, since only the latter are state."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        listed: defaultdict[str | None, set[Entry]] = defaultdict(set)
        for ts, name, symbol in memory.config.events:
            listed[symbol].add((ts, name_hash(name)))
        self._listed = {symbol: sorted(entries) for symbol, entries in listed.items()}
        self._announced: dict[int, list[Entry]] = {EVERY_SYMBOL: []}
        self._missed: dict[int, set[Entry]] = {}  # announced for all, but already past for this slot
        self._named = {plain(symbol): symbol for symbol in listed if symbol}
        self._warned: set[str] = set()
        for ts, _, _ in memory.config.events[:1]:
            self._check_unit(ts)

    @property
    def for_all(self) -> list[Entry]:
        """Those announced for every symbol."""
        return list(self._announced[EVERY_SYMBOL])

    def announced_after(self, now: int, most: int) -> list[tuple[int, int, str | None]]:
        """The soonest so many, each with its time, the hash of its name and its symbol, if it has one."""
        coming = (
            (ts, name, None if slot == EVERY_SYMBOL else self._memory.symbols[slot])
            for slot, entries in self._announced.items()
            if entries
            for ts, name in islice(_from(entries, now + 1), most)
        )
        return nsmallest(most, coming, key=lambda each: each[:2])

    def announce(self, slot: int, ts: int, name: int) -> None:
        """Take an event for one instrument, or for `EVERY_SYMBOL`."""
        self._check_unit(ts)
        instruments = self._memory.state.instruments[: len(self._memory.symbols)]
        now = instruments["now"]
        if slot == EVERY_SYMBOL:
            slots = np.flatnonzero((now != NOT_BEGUN) & (now < ts + SHOWN_AFTER))
        elif ts < now[slot]:
            return
        elif now[slot] == NOT_BEGUN:
            slots = np.empty(0, np.intp)
            if slot not in self._announced:
                self._name(self._memory.symbols[slot], np.flatnonzero(now != NOT_BEGUN).tolist())
        else:
            slots = np.array([slot])
        # Not beyond the new event, or one instrument's wrong clock would empty the list.
        if not self._add(slot, (ts, name), forgetting=min(int(now.max(initial=0)), ts) - _KEPT_AFTER):
            return
        for each in slots[ts < now[slots]].tolist():
            recent = {old for old in self._missed.get(each, ()) if now[each] < old[0] + SHOWN_AFTER}
            self._missed[each] = {*recent, (ts, name)}
        # One that is this far beyond the last shown can neither join them nor crowd one out.
        last = instruments["event_ts"][slots, -1]
        is_near = (ts <= last) | (ts - 2 * SHOWN_AFTER <= instruments["event_ts"][slots, 0])
        for each in slots[is_near].tolist():
            self.refill(each, int(now[each]))

    def refill(self, slot: int, now: int) -> None:
        """Show the soonest events that are under an hour past. In a crowd, the past make way sooner."""
        instrument, symbol = self._memory.instrument(slot), self._memory.symbols[slot]
        if self._named and not instrument["ticks"]:
            self._check_spelling(symbol)
        since, missed = now - SHOWN_AFTER + 1, self._missed.get(slot, ())
        merged = merge(
            _from(self._listed.get(None, ()), since),
            _from(self._listed.get(symbol, ()), since),
            _from(self._announced.get(slot, ()), since),
            (each for each in _from(self._announced[EVERY_SYMBOL], since) if each not in missed),
        )
        coming = (each for each, _ in groupby(merged))
        shown = list(islice(coming, SHOWN))
        until = shown[0][0] + SHOWN_AFTER if shown else NEVER
        for waiting in coming:
            halfway = (shown[0][0] + waiting[0]) // 2 + 1
            if now < halfway:
                until = min(until, halfway)
                break
            shown = [*shown[1:], waiting]
            until = shown[0][0] + SHOWN_AFTER
        times, names = zip(*shown, *[(NEVER, NEVER)] * (SHOWN - len(shown)), strict=True)
        next_event = min(instrument["next_event"], until)
        assign(instrument, event_ts=times, event_name=names, events_until=until, next_event=next_event)

    def export(self, slot: int) -> tuple[list[Entry], list[Entry]]:
        """One instrument's own events, and those for all that it missed."""
        return list(self._announced.get(slot, ())), sorted(self._missed.get(slot, ()))

    def restore_for_all(self, entries: Iterable[Sequence[int]]) -> None:
        """Add to those that the engine has, since instruments are restored a few at a time."""
        for ts, name in sorted({*_entries(entries)} - {*self._announced[EVERY_SYMBOL]}):
            self.announce(EVERY_SYMBOL, ts, name)

    def restore(self, slot: int, own: Iterable[Sequence[int]], missed: Iterable[Sequence[int]]) -> None:
        self._announced[slot], self._missed[slot] = _entries(own), set(_entries(missed))
        if (now := int(self._memory.instrument(slot)["now"])) != NOT_BEGUN:
            self.refill(slot, now)

    def remove(self, slot: int, last: int) -> None:
        """Forget one instrument, and give its slot to the last."""
        for by_slot in (self._announced, self._missed):
            by_slot.pop(slot, None)
            if last in by_slot:
                by_slot[slot] = by_slot.pop(last)  # type: ignore[assignment]

    def _add(self, slot: int, entry: Entry, forgetting: int) -> bool:
        """False if it is not new. Only this makes a list grow, so only this need forget the old."""
        entries = self._announced.setdefault(slot, [])
        del entries[: bisect_left(entries, (forgetting,))]
        at = bisect_left(entries, entry)
        if entries[at : at + 1] == [entry]:
            return False
        entries.insert(at, entry)
        if len(entries) > MOST_ANNOUNCED:
            self._warn(f"over {MOST_ANNOUNCED:,} events have been announced: the furthest ahead are dropped")
            entries.pop()
        return True

    def _name(self, symbol: str, ticking: Iterable[int]) -> None:
        """Note a symbol that has events but no ticks."""
        self._named[plain(symbol)] = symbol
        for slot in ticking:
            self._check_spelling(self._memory.symbols[slot])

    def _check_spelling(self, symbol: str) -> None:
        named = self._named.get(plain(symbol), symbol)
        if named != symbol and symbol not in self._listed and is_spelling_of(named, symbol):
            self._warn(f"{symbol} does not get the events of {named}: a name must match exactly")

    def _check_unit(self, ts: int) -> None:
        if unit := coarser_unit(ts):
            self._warn(f"an event's ts must be in nanoseconds since the epoch, and one looks like {unit}")

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s", text)


def _from(entries: Sequence[Entry], since: int) -> Iterator[Entry]:
    return map(entries.__getitem__, range(bisect_left(entries, (since,)), len(entries)))


def _entries(saved: Iterable[Sequence[int]]) -> list[Entry]:
    return [(ts, name) for ts, name in saved]
