"""This is the protocol of Bybit spot, version 5: the ``publicTrade`` and ``orderbook.1`` topics."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import quote

from streamtick_feeds.events import Event, Heartbeat, Print, Refusal, Top
from streamtick_feeds.fields import amount, best, epoch_time, increment, price
from streamtick_feeds.venue import Get, Listing, Terms, Venue

_TOPICS_PER_REQUEST = 10


class Bybit(Venue):
    name = "Bybit"
    prefix = "BYBIT"
    ws_url = "wss://stream.bybit.com/v5/public/spot"
    rest_url = "https://api.bybit.com"
    pair_separator = ""
    probe = '{"op":"ping"}'
    ban_s = 600
    category = "spot"
    most_recent_trades = 60
    request_s = 0.05

    def listings_path(self, symbols: Sequence[str]) -> str:
        return f"/v5/market/instruments-info?category={self.category}"

    def instruments(self, reply: Any) -> Iterable[Any]:
        return list(reply["result"]["list"])

    def listings(self, reply: Any) -> Iterable[Listing]:
        for row in self.instruments(reply):
            status = row.get("status", "Trading")
            tick_size = increment(row["priceFilter"]["tickSize"])
            yield Listing(row["symbol"], tick_size, None if status == "Trading" else status)

    def terms(self, reply: Any) -> Iterable[Terms]:
        return (Terms(row["symbol"], row.get("quoteCoin")) for row in self.instruments(reply))

    def error_in(self, reply: Any) -> str | None:
        return f"{reply.get('retMsg')} (code {reply['retCode']})" if reply.get("retCode") else None

    def latest_trade_path(self, symbol: str) -> str:
        return self._trades_path(symbol, 1)

    def _trades_path(self, symbol: str, limit: int) -> str:
        return f"/v5/market/recent-trade?category={self.category}&symbol={quote(symbol)}&limit={limit}"

    def past_trades(self, symbol: str, get: Get, since: int) -> Iterator[list[Print]]:
        """There is only the one page."""
        rows = get(self._trades_path(symbol, self.most_recent_trades)).body["result"]["list"]
        yield [
            Print(
                symbol,
                epoch_time(row["time"]),
                price(row["price"]),
                amount(row["size"]),
                str(row["execId"]),
                sets_price=not row.get("isBlockTrade"),
            )
            for row in reversed(rows)
        ]

    def latest_trade_id(self, reply: Any) -> str | None:
        newest = max(reply["result"]["list"], key=lambda row: int(row["time"]), default=None)
        return newest and str(newest["execId"])

    def subscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        return _requests(symbols, _TOPICS_PER_REQUEST)

    def resubscriptions(self, symbols: Sequence[str]) -> Iterable[object]:
        return _requests(symbols, 1)  # a topic that we already have could spoil a request for others

    def is_routine(self, message: Any) -> bool:
        return isinstance(message, dict) and "op" in message

    def recognises(self, message: Any) -> bool:
        match message:
            case {"topic": str(), "ts": int(), "data": _} | {"success": bool(), "ret_msg": str()}:
                return True
        return False

    def events(self, message: Any) -> Iterator[Event]:
        match message:
            case {"topic": str(topic)} if topic.startswith("publicTrade."):
                for row in message["data"]:  # live, although their type is "snapshot"
                    ts, trade_id = epoch_time(row["T"]), str(row["i"])
                    yield Print(
                        row["s"],
                        ts,
                        price(row["p"]),
                        amount(row["v"]),
                        trade_id,
                        sets_price=not row.get("BT"),
                    )
            case {"topic": str(topic), "type": "snapshot"} if topic.startswith("orderbook.1."):
                # An unchanged book is sent again every three seconds, which makes it a heartbeat.
                sent, book = epoch_time(message["ts"]), message["data"]
                yield Heartbeat(sent)
                (bid, bid_size), (ask, ask_size) = best(book["b"]), best(book["a"])
                changed = epoch_time(message["cts"]) if message.get("cts") else sent
                yield Top(book["s"], changed, bid, ask, bid_size, ask_size, int(book["u"]))
            case {"success": False, "ret_msg": text} | {"type": "error", "ret_msg": text}:
                yield Refusal(str(text))


def _requests(symbols: Sequence[str], at_once: int) -> Iterator[object]:
    topics = [f"{topic}.{symbol}" for symbol in symbols for topic in ("publicTrade", "orderbook.1")]
    for start in range(0, len(topics), at_once):
        yield {"op": "subscribe", "args": topics[start : start + at_once]}
