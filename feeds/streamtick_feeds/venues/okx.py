"""This is the protocol of OKX spot, version 5: the ``trades`` and ``bbo-tbt`` channels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar
from urllib.parse import quote

from streamtick_feeds.events import Event, Farewell, Notice, Print, Refusal, ReplayAhead, Top
from streamtick_feeds.fields import amount, best, close_of, epoch_time, increment, price
from streamtick_feeds.venue import Get, Listing, Terms, Venue

_UPGRADE_AHEAD = "64008"
_TEMPORARY = ("50011", "50013", "60014", "63999")


def _trade(symbol: str, row: Any) -> Print:
    ids = int(row["tradeId"]), int(row.get("count") or 1)
    return Print(symbol, epoch_time(row["ts"]), price(row["px"]), amount(row["sz"]), *ids)


class OKX(Venue):
    name = "OKX"
    prefix = "OKX"
    ws_url = "wss://ws.okx.com/ws/v5/public"
    rest_url = "https://www.okx.com"
    pair_separator: ClassVar[str | None] = "-"
    probe = "ping"
    request_s = 0.12

    def listings_path(self, symbols: Sequence[str]) -> str:
        return "/api/v5/public/instruments?instType=SPOT"

    def instruments(self, reply: Any) -> Iterable[Any]:
        return list(reply["data"])

    def listings(self, reply: Any) -> Iterable[Listing]:
        for row in self.instruments(reply):
            state = row.get("state", "live")
            closed = None if state == "live" else state
            yield Listing(row["instId"], increment(row["tickSz"]), closed)

    def terms(self, reply: Any) -> Iterable[Terms]:
        return (Terms(row["instId"], row["instId"].rpartition("-")[2]) for row in reply["data"])

    def error_in(self, reply: Any) -> str | None:
        return None if str(reply.get("code", 0)) == "0" else f"{reply.get('msg')} (code {reply['code']})"

    def is_routine(self, message: Any) -> bool:
        match message:
            case {"event": "subscribe" | "channel-conn-count"}:
                return True
        return False

    def latest_trade_path(self, symbol: str) -> str:
        return f"/api/v5/market/trades?instId={quote(symbol)}&limit=1"

    def latest_trade_id(self, reply: Any) -> int | None:
        return max((int(row["tradeId"]) for row in reply["data"]), default=None)

    def past_trades(self, symbol: str, get: Get, since: int) -> Iterator[list[Print]]:
        path, older = f"/api/v5/market/history-trades?instId={quote(symbol)}&limit=100", ""
        while rows := get(path + older).body["data"]:
            yield [_trade(symbol, row) for row in reversed(rows)]
            older = f"&after={int(rows[-1]['tradeId'])}"

    def past_closes(self, symbol: str, get: Get) -> Iterator[list[Print]]:
        path, older = f"/api/v5/market/history-candles?instId={quote(symbol)}&bar=1s&limit=300", ""
        while rows := get(path + older).body["data"]:
            yield [close_of(symbol, row[0], row[4], row[5]) for row in reversed(rows) if amount(row[5])]
            older = f"&after={int(rows[-1][0])}"

    def subscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        channels = [{"channel": name, "instId": each} for each in symbols for name in ("trades", "bbo-tbt")]
        return [{"op": "subscribe", "args": channels}]

    def recognises(self, message: Any) -> bool:
        match message:
            case {"arg": {"channel": str()}} | {"event": "error" | "notice", "code": str()}:
                return True
        return False

    def events(self, message: Any) -> Iterator[Event]:
        match message:
            case {"event": "subscribe", "arg": {"channel": "trades", "instId": str(symbol)}}:
                yield ReplayAhead(symbol)
            case {"event": _, "code": code} if code == _UPGRADE_AHEAD:
                yield Farewell("the service is being upgraded")
            case {"event": "error"}:
                temporary = message.get("code") in _TEMPORARY or None
                yield Refusal(f"{message.get('msg')} (code {message.get('code')})", temporary)
            case {"event": "notice", "msg": text}:
                yield Notice(str(text))
            case {"arg": {"channel": "trades"}, "data": rows}:
                yield from (_trade(row["instId"], row) for row in rows)
            case {"arg": {"channel": "bbo-tbt", "instId": symbol}, "data": rows}:
                for row in rows:
                    (bid, bid_size), (ask, ask_size) = best(row["bids"]), best(row["asks"])
                    seq = int(row["seqId"]) if "seqId" in row else None
                    yield Top(symbol, epoch_time(row["ts"]), bid, ask, bid_size, ask_size, seq)
