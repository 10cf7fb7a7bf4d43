"""This module reads the columns that say whether a row is a trade, a quote, a bid or an ask."""

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.tables.cells import texts
from streamtick.readers.wording import shown

_KINDS = {
    **dict.fromkeys(["trade", "trades", "tradenb", "last", "match", "print", "execution", "t"], "trade"),
    **dict.fromkeys(["quote", "quotes", "bbo", "nbbo", "q"], "quote"),
    **dict.fromkeys(["bid", "bestbid", "quotebidnb", "b"], "bid"),
    **dict.fromkeys(["ask", "bestask", "quoteasknb", "offer", "a"], "ask"),
}
_SIDE_OF_A_BOOK = r"(?i)^(quote|best)?[ _]?(bid|ask|offer)s?( nb)?$"


def kinds_in(values: pl.Series) -> pl.Series:
    """Each row's kind, or empty text for any other event."""
    spellings = texts(values)
    known = {
        spelling: _KINDS.get("".join(filter(str.isalnum, spelling)).lower(), "")
        for spelling in spellings.drop_nulls().unique()
    }
    return spellings.replace_strict(known, default="", return_dtype=pl.String)


def names_trades_or_quotes(values: pl.Series) -> bool:
    return bool(kinds_in(values).is_in(["trade", "quote"]).any())


def check_sides(values: pl.Series) -> None:
    """Refuse prices marked only as bids and asks, which may be quotes, or trades with their sides."""
    words = texts(values).drop_nulls()
    is_lettered = set(words.str.to_lowercase()) == {"a", "b"}
    if len(words) and (is_lettered or words.str.contains(_SIDE_OF_A_BOOK).all()):
        raise InputError(
            f"its rows are marked as bids and asks in {shown(values.name)}: if they are the best quotes, "
            f"give --columns {shown(f'kind={values.name}')}, and if they are trades, --columns kind="
        )
