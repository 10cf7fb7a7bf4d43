"""Venues and users spell one trading pair in many ways. These functions tell which spellings match."""

import re

ASSET_ALIASES = {"XBT": "BTC", "XDG": "DOGE"}

_SEPARATORS = re.compile(r"[-/_.\s]+")


def assets(symbol: str) -> list[str]:
    """The parts of a symbol in upper case, without any venue before a colon.

    >>> assets("kraken:xbt/usd"), assets("BTCUSDT")
    (['BTC', 'USD'], ['BTCUSDT'])
    """
    parts = _SEPARATORS.split(symbol.rpartition(":")[2].strip().upper())
    return [ASSET_ALIASES.get(part, part) for part in parts]


def plain(symbol: str) -> str:
    """Reduce a symbol to the form that all spellings of its pair share.

    >>> {plain(each) for each in ("btc/usd", "BTC-USD", "XBT_USD", "xbtusd", "COINBASE:BTC-USD")}
    {'BTCUSD'}
    """
    joined = "".join(assets(symbol))
    for alias, asset in ASSET_ALIASES.items():
        joined = re.sub(f"^{alias}|{alias}$", asset, joined)
    return joined


def is_spelling_of(typed: str, symbol: str) -> bool:
    """Whether what a user typed means this symbol. If it names a venue, that must match too.

    >>> [is_spelling_of(each, "KRAKEN:BTC/USD") for each in ("xbtusd", "kraken:btc-usd", "OKX:BTC/USD")]
    [True, True, False]
    """
    venue, own_venue = (each.rpartition(":")[0].upper() for each in (typed, symbol))
    return plain(typed) == plain(symbol) and venue in ("", own_venue)
