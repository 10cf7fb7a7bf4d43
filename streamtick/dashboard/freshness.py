"""This module decides whose numbers are current. A view shows no forecast that has not passed through it."""

from streamtick.dashboard.board import Board, BookEntry, Entry
from streamtick.dashboard.display import Cell, Times, Tone
from streamtick.dashboard.pulse import CLOSED, FEED_SILENT
from streamtick.dashboard.text import Forecast, duration_text, is_closed, state_text
from streamtick.signals import BookTail, Light, PortfolioSignal, PriceSignal, Tail
from streamtick.ticks import SECOND

QUIET_S = 60.0
_GRACE_S = 5.0

_LIGHTS: dict[Light, Cell] = {
    "green": Cell("green", "good"),
    "amber": Cell("AMBER", "warn"),
    "red": Cell("RED", "bad"),
}

_TONES: dict[str, Tone] = {
    "ready": "good",
    "warming": "warn",
    "opening": "warn",
    "closed": "faint",
    "no bar": "faint",
    "wait": "faint",
}


def word_cell(word: str) -> Cell:
    return Cell(word, _TONES.get(word, "bad"))


def light_cell(tail: Tail | BookTail) -> Cell:
    """Until a breach is due, a green light says only that there has been too little to judge by."""
    return (
        Cell("too few tests", "faint") if tail.light == "green" and tail.expected < 1 else _LIGHTS[tail.light]
    )


def state_cell(signal: Forecast) -> Cell:
    """One word for its state and its light, so that it is ready only if that is green."""
    if signal.light == "red" and signal.state != "stale":
        return _LIGHTS["red"]
    return (
        _LIGHTS["amber"]
        if (signal.state, signal.light) == ("ready", "amber")
        else word_cell(state_text(signal))
    )


class Freshness:
    """The board at one moment. A `final` view is a record, so it keeps old numbers."""

    def __init__(self, board: Board, times: Times, *, final: bool = False) -> None:
        self._board, self._times, self.is_final = board, times, final
        status = board.pulse.status
        self.banner = board.pulse.banner(board.last_ts)
        self._now, self._tick_age_s = board.pulse.clock(), board.pulse.tick_age_s or 0.0
        # After a restart, all that the engine has may be as old as each other.
        self._latest = status.ts if status and status.waiting else board.last_ts or 0
        self._has_ended = status is not None and status.finished
        self._is_closed = self.banner is CLOSED
        changes = [each for each in (status.upcoming if status else ()) if each.what != "event"]
        self._all_open_until = changes[0].ts if {each.what for each in changes} == {"close"} else 0

    def fault(self, entry: Entry | BookEntry) -> str | None:
        """The word for why its numbers are not current, if they are not."""
        if (signal := entry.forecast) is None:
            return "no bar"
        if self.is_final:
            return None
        if self.banner.voids:
            return "LOST"
        if entry.came_late and self._board.pulse.status is None:  # only a heartbeat can tell its age
            return "wait"
        if entry.orphaned:
            return "OLD"
        if self.is_closed(signal):
            return "opening" if signal.ts < self._all_open_until else "closed"
        if signal.state == "stale":
            return "STALE"
        if self._is_closed:  # with no tick after the close, no signal says so
            return "closed"
        overdue_s = 2 * signal.bar_s + _GRACE_S if signal.bar_s else QUIET_S
        return "OLD" if not self._has_ended and self._age_s(entry, signal) > overdue_s else None

    def state(self, signal: PriceSignal | PortfolioSignal) -> Cell:
        """Of one that has no fault."""
        if self.is_closed(signal):
            return word_cell("closed")
        state = state_cell(signal)
        if state.tone == "good" and not self.is_final:
            if self._has_ended:
                return Cell("ended", "faint")
            if self.banner.label == FEED_SILENT:
                return Cell("silent", "warn")
            if isinstance(signal, PriceSignal) and signal.price_age_s > QUIET_S:
                return Cell("quiet", "warn")
        return state

    def is_closed(self, signal: PriceSignal | PortfolioSignal) -> bool:
        """Whether it is stale by the schedule. A book is if all its instruments are."""
        if isinstance(signal, PriceSignal):
            return is_closed(signal)
        if signal.state == "stale" and self._is_closed:
            return True
        entries = (self._board.entries.get(each.symbol) for each in signal.positions)
        return bool(signal.positions) and all(
            each and each.price and is_closed(each.price) for each in entries
        )

    def explanation(self, fault: str, entry: Entry | BookEntry) -> str:
        if (signal := entry.forecast) is None:
            return "none has closed yet"
        if fault == "wait":
            return "its age is not known yet"
        if fault == "opening":
            return "no bar since the open"
        if fault in ("STALE", "closed"):
            age_s = signal.price_age_s if isinstance(signal, PriceSignal) else 0
            words = "last price at" if fault == "closed" else "no price since"
            return f"{words} {self._times.short(signal.ts - round(age_s * SECOND))}"
        if fault == "LOST":
            return f"nothing since {self._times.short(signal.ts, seconds=True)}"
        if entry.orphaned:
            return "nothing since the engine restarted"
        return f"no forecast for {duration_text(self._age_s(entry, signal))}"

    def _age_s(self, entry: Entry | BookEntry, signal: PriceSignal | PortfolioSignal) -> float:
        age_s = self._now - entry.heard_at
        if entry.came_late:
            return max(age_s, (self._latest - signal.ts) / SECOND + self._tick_age_s)
        return age_s
