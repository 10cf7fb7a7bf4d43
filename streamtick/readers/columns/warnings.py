"""This module checks a table's first rows for signs that a plain reading would give wrong ticks."""

import logging
from collections.abc import Mapping

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.columns.guess import is_side
from streamtick.readers.columns.kinds import check_sides, names_trades_or_quotes
from streamtick.readers.columns.roles import SYMBOL_PARTS, Columns
from streamtick.readers.tables.cells import is_compound, texts
from streamtick.readers.wording import shown

log = logging.getLogger(__name__)

_COLUMNS_TRIED = 100
_LEAST_JUMP = 0.001
"""As a share of the price. Between two instruments, it is also ten times their own steps."""
_LEAST_JUMP_IF_STILL = 0.1


class FirstRows:
    """A table's first rows, with `prices` as numbers under the names of their roles."""

    def __init__(self, label: str, sample: pl.DataFrame, columns: Columns, prices: pl.DataFrame) -> None:
        self._label, self._sample, self._columns = label, sample, columns
        parts = [texts(sample[name]) for name in _named(columns.roles, "symbol", *SYMBOL_PARTS)]
        symbols = pl.concat_str(parts, separator="|", ignore_nulls=True) if parts else pl.lit("")
        self._prices = prices.with_columns(symbol=symbols)
        # One instrument's quotes may differ widely between exchanges, but its trades do not.
        unused = _named(columns.roles, "kind", *(() if "bid" in prices else ["exchange"]))
        used = {*columns.roles.values(), *columns.time_candidates} - {*unused}
        others = [column for column in sample if column.name not in used and not is_compound(column)]
        self._others = others[:_COLUMNS_TRIED]

    def has_kinds(self) -> bool:
        """Whether a column tells trades from quotes. Raises if one might, and the user must say."""
        roles = self._columns.roles
        if "kind" in self._columns.stated:
            return "kind" in roles
        if "kind" in roles and names_trades_or_quotes(self._sample[roles["kind"]]):
            return True
        for column in () if "bid" in roles else self._others:
            if column.name == roles.get("kind") or texts(column).str.len_chars().gt(1).any():
                check_sides(column)
        kinds = self._sample[roles["kind"]] if "kind" in roles and "bid" not in roles else None
        if kinds is not None and kinds.n_unique() > 1 and not is_side(kinds):
            self._warn_of_codes(kinds.name, "every row is read as a trade")
        return False

    def check_one_series(self) -> None:
        """Refuse prices that jump to and fro with a column, which then names their instruments."""
        role = "suffix" if "symbol" in self._columns.roles else "symbol"
        if role in self._columns.stated:
            return
        suspects = [column for column in self._others if not is_side(column) and self._jumps_with(column)]
        if suspects:
            name = min(suspects, key=lambda column: column.n_unique()).name
            raise InputError(
                f"its prices jump to and fro with {shown(name)}, like those of several instruments: "
                f"give --columns {shown(f'{role}={name}')}, or --columns {role}= if they are of one"
            )

    def _jumps_with(self, column: pl.Series) -> bool:
        price, label = pl.col("price"), pl.col("label")
        step = price.diff().abs() / pl.max_horizontal(price.abs(), price.shift().abs())
        rows = self._prices.select("symbol", price=pl.coalesce("^(price|bid)$"), label=texts(column))
        jump = pl.when(label != label.shift()).then(step).over("symbol")
        steps = rows.drop_nulls().filter(price != 0).select(own=step.over("symbol", "label"), jump=jump)
        returns = steps.drop_nulls()
        if returns.height < 3:
            return False
        own = pl.col("own").filter(pl.col("own") > 0).mean()
        least = (10 * own).clip(_LEAST_JUMP, 0.5).fill_null(_LEAST_JUMP_IF_STILL)
        return bool(returns["jump"].median() > steps.select(least).item())

    def has_quotes_in_halves(self) -> bool:
        """Whether rows hold now only a bid and now only an ask, as no market does but a log of changes."""
        if "bid" not in self._prices:
            return False
        has_bid, has_ask = (pl.col(side).fill_null(0) != 0 for side in ("bid", "ask"))
        only = has_bid.cast(pl.Int8) - has_ask.cast(pl.Int8)
        quotes = self._prices.filter(has_bid | has_ask)
        flips = quotes.select((only.diff().abs() == 2).over("symbol").sum()).item()
        if flips < max(3, quotes.height / 20):
            return False
        log.warning("%s: its quotes come a side at a time, so an empty side is unchanged", self._label)
        return True

    def warn_of_the_rest(self) -> None:
        if "bid" in self._prices:
            is_crossed = (self._prices["bid"] > self._prices["ask"]).filter(self._prices["ask"] > 0)
            if is_crossed.sum() > max(1, 0.9 * len(is_crossed)):
                log.warning(
                    "%s: its bids are above its asks; --columns bid=NAME,ask=NAME swaps them", self._label
                )
        for name in _named(self._columns.roles, "condition", "correction") if "price" in self._prices else ():
            if texts(self._sample[name]).n_unique() > 1:
                self._warn_of_codes(name, "no trade is left out for them")

    def _warn_of_codes(self, name: str, consequence: str) -> None:
        log.warning("%s: the codes in %s are unknown, so %s", self._label, shown(name), consequence)


def _named(roles: Mapping[str, str], *wanted: str) -> list[str]:
    return [roles[role] for role in wanted if role in roles]
