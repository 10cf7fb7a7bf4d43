"""This is the protocol of Coinbase Exchange: the ``matches``, ``ticker`` and ``heartbeat`` channels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import quote

from streamtick_feeds.events import Event, Heartbeat, LatestTrade, Print, Refusal, Top
from streamtick_feeds.fields import amount, increment, iso_time, optional, optional_iso_time, price
from streamtick_feeds.venue import Get, Listing, Terms, Venue

_NOT_TRADING = ("trading_disabled", "cancel_only")


def _trade(symbol: str, row: Any, *, old: bool = False) -> Print:
    ts, trade_id = iso_time(row["time"]), int(row["trade_id"])
    return Print(symbol, ts, price(row["price"]), amount(row["size"]), trade_id, old=old)


class Coinbase(Venue):
    name = "Coinbase"
    prefix = "COINBASE"
    ws_url = "wss://ws-feed.exchange.coinbase.com"
    rest_url = "https://api.exchange.coinbase.com"
    pair_separator = "-"
    instead = "kraken or okx"
    request_s = 0.125

    def listings_path(self, symbols: Sequence[str]) -> str:
        return "/products"

    def listings(self, reply: Any) -> Iterable[Listing]:
        for row in reply:
            status = next((each for each in _NOT_TRADING if row.get(each)), row.get("status", "online"))
            tick_size = increment(row["quote_increment"])
            yield Listing(row["id"], tick_size, None if status == "online" else status)

    def terms(self, reply: Any) -> Iterable[Terms]:
        return (Terms(row["id"], row["id"].rpartition("-")[2]) for row in reply)

    def error_in(self, reply: Any) -> str | None:
        return reply.get("message") if isinstance(reply, dict) else None

    def is_routine(self, message: Any) -> bool:
        match message:
            case {"type": "subscriptions" | "ticker"}:
                return True
        return False

    def past_trades(self, symbol: str, get: Get, since: int) -> Iterator[list[Print]]:
        path, older = f"/products/{quote(symbol)}/trades?limit=1000", ""
        while (reply := get(path + older)).body:
            yield [_trade(symbol, row) for row in reversed(reply.body)]
            if not (cursor := reply.headers.get("CB-AFTER")):
                return
            older = f"&after={quote(cursor)}"

    def subscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        channels = [{"name": name, "product_ids": symbols} for name in ("matches", "ticker", "heartbeat")]
        return [{"type": "subscribe", "channels": channels}]

    def recognises(self, message: Any) -> bool:
        match message:
            case {"type": str(), "product_id": str()} | {"type": "subscriptions", "channels": list()}:
                return True
        return False

    def events(self, message: Any) -> Iterator[Event]:
        match message:
            case {"type": "match" | "last_match" as kind}:
                yield _trade(message["product_id"], message, old=kind == "last_match")
            case {"type": "ticker", "best_bid": bid, "best_ask": ask}:
                symbol, quoted_at = message["product_id"], optional_iso_time(message.get("time"))
                sizes = optional(message.get("best_bid_size")), optional(message.get("best_ask_size"))
                seq = int(message["sequence"]) if "sequence" in message else None
                yield Top(symbol, quoted_at, optional(bid), optional(ask), *sizes, seq)
            case {"type": "heartbeat"}:
                yield Heartbeat(optional_iso_time(message.get("time")))
                if trade_id := message.get("last_trade_id"):
                    yield LatestTrade(str(message["product_id"]), int(trade_id))
            case {"type": "error"}:
                yield Refusal(": ".join(str(message[key]) for key in ("message", "reason") if key in message))
