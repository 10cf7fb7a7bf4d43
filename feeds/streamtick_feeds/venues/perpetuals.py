"""These are the linear perpetuals of Binance, Bybit and OKX, whose protocols differ little from spot's.

An inverse contract is settled in the coin, so its profit is not linear in the price. None is followed.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import quote

from streamtick.errors import InputError
from streamtick.market.spelling import plain
from streamtick_feeds.events import Print
from streamtick_feeds.fields import amount
from streamtick_feeds.venue import Get, Terms
from streamtick_feeds.venues.binance import Binance, combined_url, streams
from streamtick_feeds.venues.bybit import Bybit
from streamtick_feeds.venues.okx import OKX


class BinancePerpetuals(Binance):
    name = "Binance USD-M"
    prefix = "BINANCEPERP"
    ws_url = "wss://fstream.binance.com"
    rest_url = "https://fapi.binance.com"
    instead = "bybit-perp or okx-perp"
    api = "/fapi/v1"
    request_s = 0.25  # a whole fetch then weighs 1,600 of the minute's 2,400

    def listings_path(self, symbols: Sequence[str]) -> str:
        return super().listings_path(())

    def instruments(self, reply: Any) -> Iterable[Any]:
        return (row for row in reply["symbols"] if row["contractType"].endswith("PERPETUAL"))

    def server_time(self, reply: Any) -> None:
        """Its documentation says to ignore the one in the list."""

    def stream_urls(self, base: str, symbols: Sequence[str]) -> Sequence[str]:
        # Without its route a stream is acknowledged, and stays silent.
        routes = {"market": "aggTrade", "public": "bookTicker"}
        return [
            combined_url(f"{base.rstrip('/')}/{to}", streams(symbols, [kind])) for to, kind in routes.items()
        ]

    def past_closes(self, symbol: str, get: Get) -> Iterator[list[Print]]:
        return iter(())  # its shortest candle is a minute


class BybitPerpetuals(Bybit):
    name = "Bybit linear"
    prefix = "BYBITPERP"
    ws_url = "wss://stream.bybit.com/v5/public/linear"
    instead = "binance-perp or okx-perp"
    category = "linear"
    most_recent_trades = 1000

    def listings_path(self, symbols: Sequence[str]) -> str:
        return f"{super().listings_path(symbols)}&limit=1000"

    def next_listings_path(self, reply: Any) -> str | None:
        cursor = reply["result"].get("nextPageCursor")
        return (
            f"{self.listings_path(())}&cursor={quote(cursor, safe='%')}" if cursor else None
        )  # it is escaped

    def instruments(self, reply: Any) -> Iterable[Any]:
        return (row for row in reply["result"]["list"] if row["contractType"] == "LinearPerpetual")


class OKXPerpetuals(OKX):
    name = "OKX swaps"
    instead = "binance-perp or bybit-perp"
    pair_separator = None  # only the list has the size of a contract

    def spelled(self, typed: str) -> str:
        if (pair := plain(typed).removesuffix("SWAP")).endswith("USD"):
            raise InputError(
                f"{typed!r} is an inverse swap, whose profit is not a multiple of the price's move. "
                f"Follow the linear one, {pair.removesuffix('USD')}-USDT-SWAP"
            )
        return f"{pair}-SWAP"

    def listings_path(self, symbols: Sequence[str]) -> str:
        return "/api/v5/public/instruments?instType=SWAP"

    def instruments(self, reply: Any) -> Iterable[Any]:
        return (row for row in reply["data"] if row.get("ctType", "linear") == "linear")

    def terms(self, reply: Any) -> Iterable[Terms]:
        """Sizes count contracts, each of so many coins."""
        for row in self.instruments(reply):
            if row["ctVal"]:  # one that has yet to open has none
                yield Terms(
                    row["instId"], row["settleCcy"], amount(row["ctVal"]) * amount(row.get("ctMult") or 1)
                )
