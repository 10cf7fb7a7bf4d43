"""This is the protocol of Binance spot and Binance.US: the ``aggTrade`` and ``bookTicker`` streams."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import quote

import msgspec

from streamtick_feeds.events import Event, Farewell, Print, Refusal, Top
from streamtick_feeds.fields import amount, close_of, epoch_time, increment, optional, price
from streamtick_feeds.venue import Get, Listing, Terms, Venue

_ID_FIELD = {"aggTrade": "a", "trade": "t"}
_PAGE = 1000


def streams(symbols: Sequence[str], kinds: Sequence[str] = ("aggTrade", "bookTicker")) -> list[str]:
    return [f"{symbol.lower()}@{kind}" for symbol in symbols for kind in kinds]


def combined_url(base: str, names: Sequence[str]) -> str:
    return f"{base}/stream?streams={quote('/'.join(names), safe='/@')}"


def _trade(symbol: str, row: Any, id_field: str) -> Print:
    return Print(symbol, epoch_time(row["T"]), price(row["p"]), amount(row["q"]), int(row[id_field]))


class Binance(Venue):
    name = "Binance"
    prefix = "BINANCE"
    ws_url = "wss://stream.binance.com:9443"
    rest_url = "https://api.binance.com"
    pair_separator = ""
    instead = "binance-us, coinbase or kraken"
    probe = '{"method":"LIST_SUBSCRIPTIONS","id":1}'
    most_symbols = 200  # their streams are named in the URL
    api = "/api/v3"
    request_s = 0.05

    def __init__(self) -> None:
        super().__init__()
        self._trade_stream: dict[str, str] = {}

    def listings_path(self, symbols: Sequence[str]) -> str:
        only = f"?symbols={quote(msgspec.json.encode(symbols))}" if symbols else ""
        return f"{self.api}/exchangeInfo{only}"

    def instruments(self, reply: Any) -> Iterable[Any]:
        return list(reply["symbols"])

    def listings(self, reply: Any) -> Iterable[Listing]:
        for row in self.instruments(reply):
            rules = {rule["filterType"]: rule for rule in row["filters"]}
            status = row.get("status", "TRADING")
            tick_size = increment(rules.get("PRICE_FILTER", {}).get("tickSize"))
            yield Listing(row["symbol"], tick_size, None if status == "TRADING" else status)

    def terms(self, reply: Any) -> Iterable[Terms]:
        return (Terms(row["symbol"], row.get("quoteAsset")) for row in self.instruments(reply))

    def error_in(self, reply: Any) -> str | None:
        match reply:
            case {"code": code, "msg": text}:
                return f"{text} (code {code})"
        return None

    def is_routine(self, message: Any) -> bool:
        match message:
            case {"result": _} | {"e": "trade" | "aggTrade"} | {"data": {"e": "trade" | "aggTrade"}}:
                return True
        return False

    def server_time(self, reply: Any) -> int | None:
        return epoch_time(reply["serverTime"]) if reply.get("serverTime") else None

    def latest_trade_path(self, symbol: str) -> str:
        return f"{self.api}/aggTrades?symbol={quote(symbol)}&limit=1"

    def latest_trade_id(self, reply: Any) -> int | None:
        return max((int(row["a"]) for row in reply), default=None)

    def stream_url(self, base: str, symbols: Sequence[str]) -> str:
        host = base.rstrip("/").removesuffix("/ws").removesuffix("/stream")
        return combined_url(host, streams(symbols))

    def past_trades(self, symbol: str, get: Get, since: int) -> Iterator[list[Print]]:
        path, older = f"{self.api}/aggTrades?symbol={quote(symbol)}&limit={_PAGE}", ""
        while rows := get(path + older).body:
            yield [_trade(symbol, row, "a") for row in rows]
            if older == "&fromId=0":
                return
            older = f"&fromId={max(int(rows[0]['a']) - _PAGE, 0)}"

    def past_closes(self, symbol: str, get: Get) -> Iterator[list[Print]]:
        path, older = f"{self.api}/klines?symbol={quote(symbol)}&interval=1s&limit={_PAGE}", ""
        while rows := get(path + older).body:
            yield [close_of(symbol, row[0], row[4], row[5]) for row in rows if amount(row[5])]
            older = f"&endTime={int(rows[0][0]) - 1}"

    def subscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        return ()

    def resubscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        return [{"method": "SUBSCRIBE", "params": streams(symbols), "id": 2}]

    def recognises(self, message: Any) -> bool:
        match message:
            case {"stream": str(), "data": _} | {"e": str(), "E": int()} | {"result": None, "id": _}:
                return True
            case {"u": int(), "s": str(), "b": str(), "a": str()}:
                return True
        return False

    def events(self, message: Any) -> Iterator[Event]:
        match message:
            case {"stream": _, "data": payload}:
                yield from self.events(payload)
            case {"e": "aggTrade" | "trade" as stream}:
                # A recording can hold both streams, which tell of the same trades.
                if self._trade_stream.setdefault(message["s"], stream) == stream:
                    yield _trade(message["s"], message, _ID_FIELD[stream])
            case {"u": seq, "s": symbol, "b": str(bid), "a": str(ask), "B": bid_size, "A": ask_size}:
                bid_and_ask = optional(bid), optional(ask)
                ts = epoch_time(message["T"]) if message.get("T") else None  # only futures have one
                yield Top(symbol, ts, *bid_and_ask, optional(bid_size), optional(ask_size), int(seq))
            case {"e": "serverShutdown"}:
                yield Farewell("the server is shutting down")
            case {"code": code, "msg": text} | {"error": {"code": code, "msg": text}}:
                yield Refusal(f"{text} (code {code})")


class BinanceUS(Binance):
    name = "Binance.US"
    prefix = "BINANCEUS"
    ws_url = "wss://stream.binance.us:9443"
    rest_url = "https://api.binance.us"
    instead = "binance, coinbase or kraken"
