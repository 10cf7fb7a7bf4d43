"""This module finds and reads the column that says whether a row is a trade, a quote, a bid or an ask."""

from collections import Counter
from collections.abc import Mapping
from itertools import chain, permutations

import numpy as np
import polars as pl

from streamtick.errors import InputError
from streamtick.readers.columns.extract import Extract
from streamtick.readers.columns.guess import Groups, Mask, share, standing
from streamtick.readers.columns.numbers import Floats
from streamtick.readers.tables.cells import codes_in
from streamtick.readers.tables.headers import ideas_in, key_of
from streamtick.readers.wording import shown

Kinds = dict[str, str]
"""The kind of each of a file's own codes."""

_KINDS = {
    **dict.fromkeys(["trade", "trades", "tradenb", "last", "match", "print", "execution", "t"], "trade"),
    **dict.fromkeys(["quote", "quotes", "bbo", "nbbo", "q"], "quote"),
    **dict.fromkeys(["bid", "bestbid", "quotebidnb", "b"], "bid"),
    **dict.fromkeys(["ask", "bestask", "quoteasknb", "offer", "a"], "ask"),
}
_SIDE_OF_A_BOOK = r"(?i)^(quote|best)?[ _]?(bid|ask|offer)s?( nb)?$"
_NO_SIDE = {"", "0", "n", "u", "m", "-"}
"""How trades with no known aggressor are marked, among those of buyers and sellers."""
_MOST_CODES = 16
_INTERACTIVE_BROKERS = (("1", "2", "4"), ("66", "67", "68"))
"""Its tick types for a bid, an ask and a trade, live and delayed."""


def kinds_in(values: pl.Series, own: Mapping[str, str]) -> pl.Series:
    """Each row's kind, or empty text for any other event."""
    codes = codes_in(values)
    known = {code: own.get(code) or _KINDS.get(key_of(code), "") for code in codes.unique()}
    return codes.replace_strict(known, default="", return_dtype=pl.String)


def names_trades_or_quotes(values: pl.Series) -> bool:
    """Among blanks, a letter such as T is more likely a sale condition."""
    codes = codes_in(values).unique()
    named = codes.filter(kinds_in(codes, {}).is_in(["trade", "quote"]))
    return any(len(code) > 1 or "" not in codes for code in named)


def kinds_by_words(values: pl.Series) -> Kinds:
    """Those of a column that names trades as well as quotes, whatever its own name."""
    codes = codes_in(values).unique()[:50]
    kinds = {code: _KINDS.get(key_of(code)) or "+".join(ideas_in(code) - {"price"}) for code in codes}
    kinds = {code: kind for code, kind in kinds.items() if kind in ("trade", "quote", "bid", "ask")}
    found = set(kinds.values())
    are_conditions = len(kinds) < len(codes) and any(len(code) == 1 for code in kinds)
    is_whole = found >= {"trade", "quote"} or found >= {"trade", "bid", "ask"}
    return kinds if is_whole and not are_conditions else {}


def kinds_by_prices(rows: Extract, groups: Groups, name: str) -> Kinds:
    """Those of three codes, if the first's price stays below the second's and the third's keep to them."""
    labels, is_named_so = rows.labels[name].fill_null(""), "kind" in ideas_in(name)
    if not 2 <= labels.n_unique() <= _MOST_CODES or ideas_in(name) & {"other", "price", "size"}:
        return {}
    if "side" in ideas_in(name) and not (is_named_so := names_trades_or_quotes(labels)):
        return {}
    counts = Counter(labels.to_list())
    commonest = [code for code, _ in counts.most_common(3)]
    known = [
        each for each in _INTERACTIVE_BROKERS if key_of(name) in ("ticktype", "field") and each[0] in counts
    ]
    marks = {code: (labels == code).to_numpy() for code in {*commonest, *chain(*known)}}
    latest = {code: _latest(rows, each, groups) for code, each in marks.items()}

    for bid, ask, trade in known:
        if share(latest[bid] < latest[ask]) > 2 * share(latest[bid] > latest[ask]) and (
            trade in counts or len(counts) == 2
        ):
            return {bid: "bid", ask: "ask", trade: "trade"}
    # Kinds take turns, and leave few rows to other events. Venues and conditions seldom do both.
    turns = min(np.count_nonzero(marks[code][1:] > marks[code][:-1]) for code in commonest)
    is_covered = sum(counts[code] for code in commonest) >= (0.8 if is_named_so else 0.95) * len(labels)
    if len(commonest) < 3 or turns < (3 if is_named_so else 5) or not is_covered:
        return {}
    moves = np.sign(np.diff(rows.prices))
    if all(max(share(moves[marks[code][1:]] == way) for way in (-1, 0, 1)) > 0.9 for code in commonest):
        return {}  # downticks, zero ticks and upticks
    fits = {
        (bid, ask, trade): _fit(rows, marks[trade], latest[bid], latest[ask])
        for bid, ask, trade in permutations(commonest)
    }
    bid, ask, trade = max(fits, key=fits.__getitem__)
    # Sales, purchases and trades of neither look much the same.
    is_neither = trade.lower() in _NO_SIDE and (share(marks[trade]) < 0.1 or fits[bid, ask, trade] < 0.95)
    return {} if is_neither or not fits[bid, ask, trade] else {bid: "bid", ask: "ask", trade: "trade"}


def _fit(rows: Extract, is_trade: Mask, bids: Floats, asks: Floats) -> float:
    """How often trades lie within the quotes. Never, unless those are proper quotes that keep changing."""
    at = is_trade & ~np.isnan(bids + asks)
    prices, bids, asks = rows.prices[at], bids[at], asks[at]
    inside = share((bids <= prices) & (prices <= asks))
    # Three instruments can lie in that order too, but one does not keep to the others' prices or their mid.
    is_at_mid = np.abs(2 * prices - bids - asks) < 1e-6 * (asks - bids)
    follows = share((prices == bids) | (prices == asks) | is_at_mid)
    are_quotes = share(bids < asks) >= 0.93 and len({*zip(bids, asks, strict=True)}) >= 3
    return inside if are_quotes and follows >= 0.25 and inside >= (0.9 if len(prices) < 20 else 0.7) else 0


def _latest(rows: Extract, is_marked: Mask, groups: Groups) -> Floats:
    return standing(np.where(is_marked, rows.prices, np.nan), groups)


def are_best_quotes(rows: Extract, groups: Groups, name: str, *, are_trades: bool) -> bool:
    """Whether rows that are marked only as bids and asks are quotes. Raises if they may as well be trades."""
    words = rows.labels[name].drop_nulls()
    is_lettered = set(words.str.to_lowercase().unique()) == {"a", "b"}
    is_marked = "kind" in ideas_in(name) if is_lettered else words.str.contains(_SIDE_OF_A_BOOK).all()
    if are_trades or not len(words) or not is_marked:
        return False
    is_bid = (kinds_in(rows.labels[name], {}) == "bid").to_numpy()
    bids, asks = (_latest(rows, side, groups) for side in (is_bid, ~is_bid))
    if len(words) >= 12 and share(np.diff(is_bid)) > 0.9 and share(bids < asks) > 0.7:  # they come in pairs
        return True
    raise InputError(
        f"its rows are marked as bids and asks in {shown(name)}: if they are the best quotes, "
        f"give --columns {shown(f'kind={name}')}, and if they are trades, --columns kind="
    )
