"""This is the protocol of Kraken spot, version 2: the ``trade``, ``ticker`` and ``instrument`` channels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from streamtick.market.spelling import ASSET_ALIASES
from streamtick_feeds.events import Event, Heartbeat, Notice, Print, Refusal, TickSize, Top
from streamtick_feeds.fields import amount, increment, iso_time, optional, optional_iso_time, price
from streamtick_feeds.venue import Listing, Venue


class Kraken(Venue):
    name = "Kraken"
    prefix = "KRAKEN"
    ws_url = "wss://ws.kraken.com/v2"
    rest_url = "https://api.kraken.com"
    instead = "coinbase or okx"

    def listings_path(self, symbols: Sequence[str]) -> str:
        return "/0/public/AssetPairs"

    def listings(self, reply: Any) -> Iterable[Listing]:
        for row in reply["result"].values():
            if "wsname" in row:  # in the spelling of version 1
                symbol = "/".join(ASSET_ALIASES.get(asset, asset) for asset in row["wsname"].split("/"))
                closed = "delisted" if row.get("status") == "delisted" else None
                yield Listing(symbol, increment(row.get("tick_size")), closed)

    def subscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        channels = [
            {"channel": "trade", "symbol": symbols, "snapshot": False},
            {"channel": "ticker", "symbol": symbols, "snapshot": True, "event_trigger": "bbo"},
            {"channel": "instrument", "snapshot": True},
        ]
        return [{"method": "subscribe", "params": params} for params in channels]

    def recognises(self, message: Any) -> bool:
        match message:
            case {"channel": "heartbeat"} | {"method": str(), "time_in": str()}:
                return True
            case {"channel": str(), "type": "snapshot" | "update", "data": _}:
                return True
        return False

    def events(self, message: Any) -> Iterator[Event]:
        match message:
            case {"channel": "trade"}:
                old = message.get("type") == "snapshot"
                for row in message["data"]:
                    ts, trade_id = iso_time(row["timestamp"]), int(row["trade_id"])
                    yield Print(row["symbol"], ts, price(row["price"]), amount(row["qty"]), trade_id, old=old)
            case {"channel": "ticker"}:
                for row in message["data"]:
                    bid, ask = optional(row["bid"]), optional(row["ask"])
                    if bid or ask:
                        sizes = optional(row.get("bid_qty")), optional(row.get("ask_qty"))
                        yield Top(row["symbol"], optional_iso_time(row.get("timestamp")), bid, ask, *sizes)
            case {"channel": "instrument"}:
                for row in message["data"].get("pairs", ()):
                    if tick_size := increment(row.get("price_increment")):
                        yield TickSize(str(row["symbol"]), tick_size)
            case {"channel": "heartbeat"}:
                yield Heartbeat()
            case {"channel": "status", "data": [{"system": state}, *_]} if state != "online":
                yield Notice(f"its status is {state}")
            case {"error": text}:
                yield Refusal(str(text))
