"""This module makes the adapter of each websocket venue. They differ only in their protocol."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Literal
from urllib.parse import urlsplit

from cyclopts import Parameter

from streamtick.config.durations import nanoseconds
from streamtick.errors import InputError
from streamtick.ingest.streams import Live
from streamtick.market.spelling import assets, plain
from streamtick.ticks import SECOND, TickBatch
from streamtick_feeds.connection import Timing
from streamtick_feeds.credentials import redacted
from streamtick_feeds.supervisor import Supervisor
from streamtick_feeds.venue import Venue
from streamtick_feeds.venues.alpaca import Alpaca
from streamtick_feeds.venues.binance import Binance, BinanceUS
from streamtick_feeds.venues.bybit import Bybit
from streamtick_feeds.venues.coinbase import Coinbase
from streamtick_feeds.venues.kraken import Kraken
from streamtick_feeds.venues.okx import OKX
from streamtick_feeds.venues.perpetuals import BinancePerpetuals, BybitPerpetuals, OKXPerpetuals

__all__ = ["adapter_for"]

log = logging.getLogger(__name__)

_LEAST_SILENCE_S = 2.0  # heartbeats and probes come once a second


class _Default(str):
    """A venue's own address that the user did not give. The same text, if given, may be contacted."""


def adapter_for(protocol: type[Venue]) -> Callable[..., Live]:
    """The adapter of a websocket venue, ready to be named in the group ``streamtick.feeds``."""
    own_ws, own_rest = _Default(protocol.ws_url), _Default(protocol.rest_url)

    def follow(
        *symbols: Annotated[str, Parameter(required=True)],
        ws_url: str = own_ws,
        rest_url: str = own_rest,
        reconnect_after: str = f"{Timing.silence_s:g}s",
    ) -> Live:
        urls = _allowed(ws_url, rest_url)
        are_swaps = protocol is OKX and any(
            "SWAP" in assets(each)[2:] for each in ",".join(symbols).split(",")
        )
        venue = _swaps_alone(symbols) if are_swaps else protocol()
        return _live(venue, symbols, *urls, reconnect_after)

    follow.__doc__ = f"""Follow trades and best quotes on {protocol.name}. No key is needed.

    Args:
        symbols: Pairs in any case and common spelling, such as btc/usdt or BTC-USDT.
        ws_url: The websocket's address. Without a path, it gets the venue's usual one.
        rest_url: The host of the list of instruments, and of the history. It needs --ws-url. If only
            --ws-url is given, neither is fetched.
        reconnect_after: Replace a connection that has been silent for this long.

    Examples:
        streamtick live FEED btc/usdt eth/usdt
    """
    return follow


_ALPACA_WS, _ALPACA_REST = _Default(Alpaca.ws_url), _Default(Alpaca.rest_url)


def alpaca(
    *symbols: Annotated[str, Parameter(required=True)],
    feed: Literal["iex", "sip"] = "iex",
    ws_url: str = _ALPACA_WS,
    rest_url: str = _ALPACA_REST,
    reconnect_after: str = f"{Timing.silence_s:g}s",
) -> Live:
    """Follow US stocks on Alpaca, with the keys in APCA_API_KEY_ID and APCA_API_SECRET_KEY.

    Args:
        symbols: Such as AAPL or BRK.B.
        feed: iex is free, and one exchange. sip is all of them.
        ws_url: The websocket's address. Without a path, it gets the feed's.
        rest_url: The host of the history. It needs --ws-url. If only --ws-url is given, none is fetched.
        reconnect_after: Replace a connection that has been silent for this long.

    Examples:
        streamtick live alpaca AAPL MSFT
        streamtick feed alpaca SPY --feed sip
    """
    urls = _allowed(ws_url, rest_url)
    return _live(Alpaca(feed), symbols, *urls, reconnect_after)


def symbols_in(arguments: Sequence[str], most: int) -> list[str]:
    typed = [each.strip() for listed in arguments for each in listed.split(",") if each.strip()]
    if not 0 < len(typed) <= most:
        raise InputError(f"name from 1 to {most} symbols, got {len(typed)}")
    return typed


def timing_for(reconnect_after: str) -> Timing:
    silence_s = nanoseconds(reconnect_after, "--reconnect-after") / SECOND
    if silence_s < _LEAST_SILENCE_S:
        raise InputError(f"--reconnect-after must be at least {_LEAST_SILENCE_S:g}s, got {reconnect_after!r}")
    return Timing(silence_s=silence_s)


def _live(
    venue: Venue, symbols: Sequence[str], ws_url: str, rest_url: str | None, reconnect_after: str
) -> Live:
    typed = symbols_in(symbols, venue.most_symbols)
    supervisor = Supervisor(venue, typed, ws_url, rest_url, timing_for(reconnect_after))
    history = supervisor.history if rest_url else _no_history
    return Live(supervisor, supervisor.tick_sizes, history, venue.calendar)


def _swaps_alone(symbols: Sequence[str]) -> Venue:
    if not all(plain(each).endswith("SWAP") for each in symbols_in(symbols, OKX.most_symbols)):
        raise InputError("OKX's spot pairs and swaps need a feed each: okx and okx-perp")
    return OKXPerpetuals()


def _no_history(_: object) -> Iterable[tuple[float, TickBatch]]:
    log.warning("with --ws-url, history is fetched only from a --rest-url: starting cold")
    return ()


def _allowed(ws_url: str, rest_url: str) -> tuple[str, str | None]:
    """The addresses that may be contacted. Once the user gives one, no default may be."""
    _check_url("--ws-url", ws_url, "ws")
    _check_url("--rest-url", rest_url, "http")
    has_ws, has_rest = (not isinstance(url, _Default) for url in (ws_url, rest_url))
    if has_rest and not has_ws:
        raise InputError(
            "--rest-url needs --ws-url too, since only the addresses given are then contacted. "
            f"For the venue's own stream, add --ws-url {ws_url}"
        )
    return ws_url, rest_url if has_rest or not has_ws else None


def _check_url(option: str, url: str, scheme: str) -> None:
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in (scheme, f"{scheme}s") and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        is_valid = False
    if not is_valid or re.search(r"[^!-~]|#", url):
        raise InputError(
            f"{option} must look like {scheme}s://host or {scheme}://host:port, got {redacted(url)!r}"
        )


binance = adapter_for(Binance)
binance_us = adapter_for(BinanceUS)
bybit = adapter_for(Bybit)
coinbase = adapter_for(Coinbase)
kraken = adapter_for(Kraken)
okx = adapter_for(OKX)
binance_perp = adapter_for(BinancePerpetuals)
bybit_perp = adapter_for(BybitPerpetuals)
okx_perp = adapter_for(OKXPerpetuals)
