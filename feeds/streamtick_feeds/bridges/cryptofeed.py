"""``feed cryptofeed`` reads the ZeroMQ backend of cryptofeed 2.x: frames of ``TOPIC {json}``."""

import logging
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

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


def cryptofeed(address: str = "tcp://127.0.0.1:5554", /, *, insecure: bool = False) -> Live:
    """Take trades and quotes from cryptofeed's TradeZMQ and TickerZMQ backends.

    Args:
        address: Where to listen. Give the backends its host and port: they connect to it.
        insecure: Allow listening beyond loopback, so that anyone who can reach it can send ticks.
    """
    return Live(_batches(listen(address, binding=True, insecure=insecure)))


class _Exchange:
    """One of the exchanges behind cryptofeed, each of which has its own clock."""

    def __init__(self, name: str) -> None:
        self.tape = Tape(name)
        self._marked_at = 0

    def add(self, tick: Print | Top, received: int) -> None:
        self.tape.add(tick, received)
        self.tape.settle(offset_guess=0)
        # Only its ticks show that cryptofeed still has the exchange, so only they move the marks.
        if received - self._marked_at >= _BETWEEN_MARKS:
            self._marked_at = received
            self.tape.mark(received)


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
        if then_disconnected:
            for exchange in exchanges.values():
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
