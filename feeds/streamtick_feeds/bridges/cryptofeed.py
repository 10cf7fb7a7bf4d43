"""``feed cryptofeed`` reads the ZeroMQ backend of cryptofeed 2.x: frames of ``TOPIC {json}``."""

import logging
import time
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from streamtick.ingest.streams import Live
from streamtick.tally import Tally
from streamtick.ticks import SECOND, TickBatch, check_symbol
from streamtick_feeds.bridges.listener import Turn, listen
from streamtick_feeds.events import Print, Top
from streamtick_feeds.fields import amount, epoch_seconds, optional, price
from streamtick_feeds.tape import Tape
from streamtick_feeds.venue import MALFORMED

log = logging.getLogger(__name__)

_BETWEEN_MARKS = SECOND // 2
_HOLD_S = 2.0
_OLD = 60 * SECOND
_DISORDER = 2 * SECOND


def cryptofeed(address: str = "tcp://127.0.0.1:5554", /, *, insecure: bool = False) -> Live:
    """Take trades and quotes from cryptofeed's TradeZMQ and TickerZMQ backends.

    Args:
        address: Where to listen. Give the backends its host and port: they connect to it.
        insecure: Allow listening beyond loopback, so that anyone who can reach it can send ticks.

    Examples:
        streamtick feed cryptofeed tcp://127.0.0.1:5554
    """
    return Live(_batches(listen(address, binding=True, insecure=insecure)))


class _Exchange:
    """One of the exchanges behind cryptofeed, each of which has its own clock."""

    def __init__(self, name: str) -> None:
        # Trades and quotes come on separate sockets, so either may fall behind the other.
        self.tape = Tape(name, keeps_times=True)
        self.old = Tally(log, f"{name}: old trades skipped")
        self._marked_at = 0
        self._unsure_since: float | None = None
        self._newest_trade: dict[str, int] = {}
        self._last_old = 0, 0

    def add(self, tick: Print | Top, received: int) -> None:
        if tick.ts and self._is_old(tick, tick.ts, received):
            if isinstance(tick, Print):
                self.old.add(1, f"{tick.symbol}, from {(received - tick.ts) / SECOND:,.0f} s before it came")
                return
            tick = replace(tick, ts=None)  # the book as it stands, with the time of its last trade
        self.tape.add(tick, received)
        self._unsure_since = (self._unsure_since or time.monotonic()) if self.tape.clock_unsure else None
        # Only its ticks show that cryptofeed still has the exchange, so only they move the marks.
        if received - self._marked_at >= _BETWEEN_MARKS:
            self._marked_at = received
            self.tape.mark(received)

    def keep_time(self) -> None:
        """Quotes wait a little for a trade to show the exchange's clock, and then go by cryptofeed's."""
        if self._unsure_since and time.monotonic() - self._unsure_since > _HOLD_S:
            self._unsure_since = None
            self.tape.settle(offset_guess=0)
        self.old.report_if_due()

    def _is_old(self, tick: Print | Top, ts: int, received: int) -> bool:
        """cryptofeed passes on, unmarked, the past trades that many exchanges send on subscribing."""
        if isinstance(tick, Print):
            newest = self._newest_trade[tick.symbol] = max(ts, self._newest_trade.get(tick.symbol, 0))
            if ts < newest - _DISORDER:
                return True
        if self.tape.clock.at(received) - ts < _OLD:
            return False
        # Times that keep pace with their arrival are not old: it is cryptofeed's clock that is wrong.
        passed, waited = ts - self._last_old[0], received - self._last_old[1]
        keeps_pace = waited >= SECOND and abs(passed - waited) < SECOND // 2
        if waited >= SECOND and not keeps_pace:
            self._last_old = ts, received
        return not keeps_pace


def _batches(turns: Iterable[Turn]) -> Iterator[TickBatch]:
    skipped = Tally(log, "cryptofeed messages skipped")
    exchanges: dict[str, _Exchange] = {}
    for payloads, then_disconnected in turns:
        for payload in payloads:
            try:
                update = msgspec.json.decode(payload[payload.index(b"{") :])
                if tick := _tick(update):
                    name, received = update["exchange"], epoch_seconds(float(update["receipt_timestamp"]))
                    check_symbol(f"{name}:{tick.symbol}")
                    if name not in exchanges:
                        exchanges[name] = _Exchange(name)
                    exchanges[name].add(tick, received)
            except (msgspec.MsgspecError, *MALFORMED) as error:
                skipped.add(1, f"{error!r} in {payload[:200]!r}")
        skipped.report_if_due()
        for exchange in exchanges.values():
            exchange.keep_time()
            if then_disconnected:
                exchange.tape.disconnect(offset_guess=0)
        yield TickBatch.from_messages(message for each in exchanges.values() for message in each.tape.take())


def _tick(update: dict[str, Any]) -> Print | Top | None:
    """Go by the fields, since the topic is the user's to choose. Books, candles and the rest give None."""
    match update:
        case {"account": _}:  # the user's own fills and orders
            return None
        case {"symbol": str(symbol), "amount": size, "price": traded_at, "timestamp": seconds}:
            ts = epoch_seconds(float(seconds))
            # Exchanges number their trades in all sorts of ways, and some not at all.
            trade_id = f"{update.get('id') or uuid.uuid4()}@{ts}"
            return Print(symbol, ts, price(traded_at), amount(size), trade_id)
        case {"symbol": str(symbol), "bid": bid, "ask": ask, "timestamp": seconds}:
            # Where the exchange gave no time, cryptofeed copies in its own.
            timed = seconds and seconds != update["receipt_timestamp"]
            quoted_at = epoch_seconds(float(seconds)) if timed else None
            return Top(symbol, quoted_at, optional(bid), optional(ask), None, None)
    return None
