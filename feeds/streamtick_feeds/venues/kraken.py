"""This is the protocol of Kraken spot, version 2: the ``trade``, ``ticker`` and ``instrument`` channels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import quote

from streamtick.market.spelling import ASSET_ALIASES
from streamtick.ticks import SECOND
from streamtick_feeds.events import Event, Halt, Heartbeat, Notice, Print, Refusal, Resume, TickSize, Top
from streamtick_feeds.fields import (
    amount,
    epoch_seconds,
    increment,
    iso_time,
    optional,
    optional_iso_time,
    price,
)
from streamtick_feeds.venue import Get, Listing, Terms, Venue

_NOT_TRADING = ("maintenance", "cancel_only", "post_only", "delisted")
_LONGEST_STEP = 86_400 * SECOND


class Kraken(Venue):
    name = "Kraken"
    prefix = "KRAKEN"
    ws_url = "wss://ws.kraken.com/v2"
    rest_url = "https://api.kraken.com"
    pair_separator = "/"
    instead = "coinbase or okx"
    request_s = 1.1

    def __init__(self) -> None:
        super().__init__()
        self._rest_names: dict[str, str] = {}

    def listings_path(self, symbols: Sequence[str]) -> str:
        return "/0/public/AssetPairs"

    def listings(self, reply: Any) -> Iterable[Listing]:
        for row in reply["result"].values():
            if "wsname" in row:  # in the spelling of version 1
                symbol = "/".join(ASSET_ALIASES.get(asset, asset) for asset in row["wsname"].split("/"))
                closed = "delisted" if row.get("status") == "delisted" else None
                self._rest_names[symbol] = row.get("altname") or row["wsname"].replace("/", "")
                yield Listing(symbol, increment(row.get("tick_size")), closed)

    def terms(self, reply: Any) -> Iterable[Terms]:
        return (Terms(each.symbol, each.symbol.partition("/")[2]) for each in self.listings(reply))

    def error_in(self, reply: Any) -> str | None:
        return ", ".join(each for each in reply.get("error", ()) if not each.startswith("W"))  # W: a warning

    def latest_trade_path(self, symbol: str) -> str:
        return f"{self._trades_path(symbol)}&count=1"

    def latest_trade_id(self, reply: Any) -> int | None:
        return max((int(row[6]) for row in _rows(reply)), default=None)

    def past_trades(self, symbol: str, get: Get, since: int) -> Iterator[list[Print]]:
        """It pages only forwards. So step back by about a page, and read up to what we have."""

        def page_from(cursor: object) -> tuple[list[Print], object]:
            reply = get(self._trades_path(symbol) + (f"&since={cursor}" if cursor else "")).body
            trades = [
                Print(symbol, epoch_seconds(float(row[2])), price(row[0]), amount(row[1]), int(row[6]))
                for row in _rows(reply)
            ]
            return trades, reply["result"]["last"]

        newest, _ = page_from(None)
        yield newest
        if not newest:
            return
        oldest, step = newest[0], max((newest[-1].ts - newest[0].ts) * 4 // 5, SECOND)
        while step <= _LONGEST_STEP:
            page, cursor = page_from(oldest.ts - step)
            trades = list(page)
            while page and int(page[-1].id) < int(oldest.id) - 1:
                page, cursor = page_from(cursor)
                trades += page
            if trades := [each for each in trades if int(each.id) < int(oldest.id)]:
                yield trades
                oldest = trades[0]
            else:
                step *= 16

    def _trades_path(self, symbol: str) -> str:
        return f"/0/public/Trades?pair={quote(self._rest_names[symbol])}"

    def subscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        channels = [
            {"channel": "trade", "symbol": symbols, "snapshot": False},
            {"channel": "ticker", "symbol": symbols, "snapshot": True, "event_trigger": "bbo"},
            {"channel": "instrument", "snapshot": True},
        ]
        return [{"method": "subscribe", "params": params} for params in channels]

    def resubscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        return list(self.subscriptions(symbols))[:-1]

    def is_routine(self, message: Any) -> bool:
        match message:
            case {"method": _} | {"channel": "ticker" | "trade" | "instrument"}:
                return True
        return False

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
                    if state := row.get("status"):
                        symbol = str(row["symbol"])
                        yield Halt(symbol, reason=state) if state in _NOT_TRADING else Resume(symbol)
            case {"channel": "heartbeat"}:
                yield Heartbeat()
            case {"channel": "status", "data": [{"system": state}, *_]}:
                if state != "online":
                    yield Notice(f"its status is {state}")
                yield Halt() if state in _NOT_TRADING else Resume()
            case {"error": text}:
                symbol = str(message.get("symbol", ""))
                yield Refusal(str(text) if symbol in str(text) else f"{text} ({symbol})")


def _rows(reply: Any) -> list[list[Any]]:
    """A pair's trades, which are under a name of Kraken's choosing."""
    (rows,) = (rows for name, rows in reply["result"].items() if name != "last")
    return list(rows)
