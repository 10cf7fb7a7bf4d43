"""These tests guess a column's role from its values: a price, a counter, a side or a flag."""

import re

import polars as pl

from streamtick.readers.tables.cells import magnitudes, texts
from streamtick.readers.tables.headers import key_of

_SIDES = ["buy", "sell", "bid", "ask", "true", "false", "b", "s"]
_SHORT_SIDES = ["a", "1", "-1", "0", "2"]


def is_counter(values: pl.Series, name: str = "") -> bool:
    """Whether whole numbers count rows or name them, as an index or a trade's id does."""
    numbers = magnitudes(values)
    if len(numbers) < len(values) or not (numbers % 1 == 0).all():
        return False
    is_named_so = key_of(name).endswith(("id", "seq", "sequence", "number"))
    return is_named_so or (len(numbers) > 1 and (numbers.diff().drop_nulls() == 1).all() and numbers[0] <= 1)


def are_quotes(bids: pl.Series, asks: pl.Series) -> bool:
    """Whether two columns move together like a bid and its ask."""
    pairs = pl.DataFrame({"bid": magnitudes(bids, keep_rows=True), "ask": magnitudes(asks, keep_rows=True)})
    is_lot = [len(side) > 2 and side.n_unique() == 1 and (side % 1 == 0).all() for side in pairs]
    if sum(is_lot) == 1:  # a price near 100 beside a size that is always 100
        return False
    spreads = pairs.select(pl.col("ask") / pl.col("bid") - 1).to_series().drop_nulls()
    is_close = (spreads.abs() < 0.05).sum() > 0.8 * len(spreads)
    return is_close and (spreads > 0).sum() > 2 * (spreads < 0).sum()


def is_steady(values: pl.Series) -> bool:
    """Whether a column moves like a price: little from row to row."""
    numbers = magnitudes(values)
    steps = (numbers / numbers.shift(1) - 1).abs().drop_nulls()
    return len(numbers) > len(values) / 2 and (numbers > 0).all() and (steps < 0.05).sum() >= 0.9 * len(steps)


def is_running_total(values: pl.Series) -> bool:
    """Whether a column of whole numbers only ever rises, as a day's volume does."""
    numbers = magnitudes(values)
    return len(numbers) > 2 and (numbers % 1 == 0).all() and (numbers.diff().drop_nulls() > 0).all()


def is_side(values: pl.Series) -> bool:
    """Whether a column says on which side each trade was."""
    is_named_so = re.search("side|dir|buy|sell|aggr|maker|sign|type|flag|^bs$", key_of(values.name))
    sides = [*_SIDES, *(_SHORT_SIDES if is_named_so else ())]
    return texts(values).drop_nulls().str.to_lowercase().is_in(sides).all()


def is_flag(values: pl.Series) -> bool:
    """Whether a column of words holds sides or codes, and not symbols."""
    written = texts(values).drop_nulls()
    is_lettered = written.n_unique() > 1 and (written.str.len_chars() == 1).all()
    return is_side(values) or is_lettered or written.str.contains(r"^\W").any()
