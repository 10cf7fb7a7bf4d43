"""A `Layout` says how to recognise and read one vendor's files. The vendors are in `readers.vendors`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath

import polars as pl

from streamtick.readers.options import DateOrder
from streamtick.readers.tables.base import Table
from streamtick.readers.tables.headers import key_of


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How to recognise a vendor's files, and what the vendor's documents say that the files do not.

    Expressions refer to columns by role, and see them as trimmed text, empty where there is none.
    """

    name: str

    header: str | None = None
    """Column names that the file must have, without case or punctuation. `a|b` is either."""
    row: str | None = None
    """For files with no header: a pattern for a row, joined with commas."""
    path: str = ""
    """A pattern that the file's path must contain."""
    fits: Callable[[pl.DataFrame], bool] | None = None
    """A last test of the first rows."""

    columns: str | None = None
    """As `--columns`, for what the header does not say."""
    symbol: str | None = None
    """A pattern whose groups are the symbol, in the file's name."""
    times_from: tuple[str, str] | None = None
    """The word to replace in the file's name, and with what, to find the file that holds its times."""

    zone: str | None = None
    likely_zone: str = "UTC"
    time_unit: str | None = None
    date_order: DateOrder | None = None

    price_scale: float = 1
    """What the file's prices have been multiplied by."""
    no_price: tuple[float, ...] | None = None
    """What stands for no price, before scaling. By default 0 and -1, unless prices can be negative."""
    quotes_are_changes: bool = False
    """Whether a side that is absent is unchanged, rather than empty."""
    exchanges_are_markets: bool = False
    """Whether the same symbol on another exchange is another instrument."""
    refusal: str | None = None
    """Why such a file holds no ticks, though it has times and prices."""

    is_trade: pl.Expr | None = None
    """Which rows with a price are trades. By default, all."""
    ineligible: pl.Expr | None = None
    corrected: pl.Expr | None = None
    suspicious: pl.Expr | None = None
    withdrawn: pl.Expr | None = None
    """Quotes that cannot be traded on, and so take their venue out of the market."""
    extra_columns: Mapping[str, int] = field(default_factory=dict)
    """Columns for the expressions that have no role, by number."""

    @property
    def rules(self) -> dict[str, pl.Expr]:
        """The expressions that this layout defines, by name."""
        return {name: rule for name, rule in vars(self).items() if isinstance(rule, pl.Expr)}

    def matches(self, table: Table, name: PurePath) -> bool:
        if not (re.search(self.path, name.as_posix(), re.IGNORECASE) and self.has_rows_of(table)):
            return False
        return self.fits is None or self.fits(table.sample)

    def has_rows_of(self, table: Table) -> bool:
        if self.header is not None:
            keys = set(map(key_of, table.sample.columns))
            return all(keys.intersection(choice.split("|")) for choice in self.header.split())
        if self.row is None or table.has_header:
            return False
        rows = [
            ",".join((cell or "").replace(",", ".").removesuffix(".0") for cell in row)
            for row in table.sample.head(50).rows()
        ]
        return sum(bool(re.fullmatch(f"(?:{self.row}),?", row)) for row in rows) > len(rows) / 2


PLAIN = Layout(name="plain")
