"""The watchdog decides whether a silent connection has stalled, or the market is only quiet."""

from collections.abc import Iterable

from streamtick.ticks import SECOND
from streamtick_feeds.events import Event, Heartbeat, LatestTrade, Print, Refusal, Top

_SILENCES_UNEXPLAINED = 4


class Watchdog:
    """Watches one connection. Times are nanoseconds on a steady clock.

    An answer to a probe shows only that the socket works. That the market is quiet takes a heartbeat, or
    the venue's word that its newest trade is one that we have.
    """

    def __init__(self, symbols: Iterable[str], silence: int, now: int) -> None:
        self.heard_at = now
        self.refusal: str | None = None
        """The venue's last error, unless there has been market data."""
        self._silence = silence
        self._opened_at = self._vouched_at = now
        self._has_data = False
        self._ticked_at = dict.fromkeys(symbols, now)
        self._newest_id: dict[str, int] = {}
        self._missed_at: dict[str, list[int]] = {}  # when we heard of trades that have not come

    def see(self, event: Event, now: int) -> None:
        match event:
            case Print() | Top() if event.symbol in self._ticked_at:
                self._ticked_at[event.symbol] = self._vouched_at = now
                self._has_data, self.refusal = True, None
                if isinstance(event, Print) and isinstance(event.id, int):
                    self._newest_id[event.symbol] = event.id
                    self._missed_at.pop(event.symbol, None)
            case Heartbeat():
                self._vouched_at = now
            case LatestTrade(symbol, trade_id):
                if trade_id > self._newest_id.setdefault(symbol, trade_id):
                    self._newest_id[symbol] = trade_id
                    self._missed_at.setdefault(symbol, []).append(now)
                elif symbol not in self._missed_at:
                    self._vouched_at = now
            case Refusal(text) if not self._has_data:
                self.refusal = text

    def silent_symbols(self, now: int) -> list[str]:
        return [symbol for symbol, at in self._ticked_at.items() if now - at > self._silence]

    def complaint(self, now: int) -> str | None:
        """Why the connection should be replaced, if it should."""
        if self.refusal and now - self._opened_at > self._silence // 2:
            return "no data"
        if now - self.heard_at > self._silence:
            return f"the stream stalled: nothing for {self._silence / SECOND:g} s"
        for symbol, times in self._missed_at.items():
            # One may be a lost message, or still on its way.
            if len(times) > 1 and now - times[0] > self._silence // 2:
                return f"the stream stalled: {symbol} is trading, but its trades do not arrive"
        if now - self._vouched_at > (longest := _SILENCES_UNEXPLAINED * self._silence):
            return f"the stream stalled: no data for {longest / SECOND:g} s, and no sign of a quiet market"
        return None
