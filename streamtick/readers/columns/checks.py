"""This module checks the reading of a table that matches no vendor against itself, and mends or refuses it.

The first rows are checked at once. Later rows are checked where a column that was constant changes,
where time starts again, and where a price changes its sign.
"""

import logging
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.readers.columns import instruments, kinds
from streamtick.readers.columns.extract import Extract
from streamtick.readers.columns.guess import Groups, Mask, is_side
from streamtick.readers.columns.numbers import Floats, Mark, to_floats, without_fillers
from streamtick.readers.columns.roles import SYMBOL_PARTS, Columns
from streamtick.readers.columns.signs import LateSigns, are_signed_by_direction
from streamtick.readers.tables.base import Block
from streamtick.readers.tables.cells import codes_in, example_of, is_compound
from streamtick.readers.tables.headers import PRICES, ideas_in
from streamtick.readers.times.order import Restarts
from streamtick.readers.times.reader import TimeReader
from streamtick.readers.wording import shown
from streamtick.ticks import DAY, HOUR

log = logging.getLogger(__name__)

_MOST_LABELS = 40
_MOST_WATCHED = 8
_MOST_LOOKS = 3
"""For each watched column, and for all the steps back in time."""
_ROWS_LOOKED_AT = 500
_CODES = ("kind", "condition", "correction")


class SelfCheck:
    """Changes `columns` where the rows prove it wrong."""

    def __init__(
        self, label: str, sample: pl.DataFrame, columns: Columns, times: TimeReader, mark: Mark | None
    ):
        self._label, self._columns, self._times, self._mark = label, columns, times, mark
        self._roles = roles = columns.roles
        self.drops_signs = are_signed_by_direction(sample, roles)
        self._warned: set[str] = set()
        self._named_kind = None if "kind" in columns.stated else roles.pop("kind", None)
        # One instrument's quotes may differ widely between exchanges, but its trades do not.
        open_to_doubt = ("condition", "correction", "action", *(() if "bid" in roles else ["exchange"]))
        used = {name for role, name in roles.items() if role not in open_to_doubt} | {*times.columns}
        spare = [
            each
            for each in sample
            if each.name not in used and (each.name in self._codes or not is_compound(each))
        ]
        self._labels = [each.name for each in spare if _may_be_label(each)][:_MOST_LABELS]
        self._first = self._extract(sample, times.sampled, self._labels)
        self._mend(self._first)
        self.has_quotes_in_halves = "bid" in roles and "venue" not in roles and self._check_quotes(sample)
        constant = [name for name in self._labels if sample[name].n_unique() == 1 and name not in self._parts]
        constant.sort(key=lambda name: not (instruments.may_name_symbols(name) or name in self._codes))
        self.watched = constant[:_MOST_WATCHED]
        """The columns that `look_at` needs, beyond those of the reading."""
        self.start()

    def start(self) -> None:
        """Forget the rows of an earlier pass."""
        self._values: dict[str, pl.Series] = {}
        self._looks: Counter[str] = Counter()
        self._restarts, self._signs = Restarts(), LateSigns()

    @property
    def _parts(self) -> list[str]:
        return [self._roles[role] for role in ("symbol", *SYMBOL_PARTS) if role in self._roles]

    @property
    def _codes(self) -> list[str]:
        names = [self._roles.get(role) for role in _CODES] + [self._named_kind]
        return [name for name in names if name]

    def _prices(self, frame: pl.DataFrame, role: str) -> Floats:
        if role not in self._roles:
            return np.full(frame.height, np.nan)
        prices = without_fillers(to_floats(frame[self._roles[role]], self._mark).to_numpy())
        return np.where((prices == 0) | (prices == -1), np.nan, abs(prices) if self.drops_signs else prices)

    def _extract(self, frame: pl.DataFrame, times: pl.Series, labels: list[str]) -> Extract:
        prices, bids, asks = (self._prices(frame, role) for role in PRICES)
        prices = np.where(np.isnan(prices), (bids + asks) / 2, prices)
        spreads = np.fmax(asks - bids, 0)
        names = dict.fromkeys([*labels, *self._parts, *filter(None, [self._roles.get("kind")])])
        written = pl.DataFrame([codes_in(frame[name]).replace("", None) for name in names])
        rows = Extract(times.fill_null(0).to_numpy(), prices, spreads, written)
        return rows.take(np.flatnonzero(rows.times)) if times.has_nulls() else rows

    def _mend(self, extract: Extract) -> bool:
        """Find the columns of kinds and of symbols that the reading lacks. Whether there were any."""
        roles, stated = self._roles, self._columns.stated
        before = dict(roles)
        while True:
            rows, groups = extract.in_order(self._parts)
            spare = [name for name in rows.labels.columns if name not in (*self._parts, roles.get("kind"))]
            if "kind" not in roles and "kind" not in stated and self._find_kind(extract, rows, groups, spare):
                continue
            if "kind" in roles:
                if "kind" in stated and not self._columns.kinds:
                    self._columns.kinds = self._kinds_of(rows, groups, roles["kind"])
                is_tick = kinds.kinds_in(rows.labels[roles["kind"]], self._columns.kinds) != ""
                rows, groups = rows.take(np.flatnonzero(is_tick)), groups[is_tick.to_numpy()]
            role = next((role for role in ("symbol", *SYMBOL_PARTS) if role not in roles), None)
            if role is None or role in stated or "suffix" in stated:
                break
            if not (part := instruments.find_part(rows, groups, spare, role)):
                instruments.check_one_level(rows, groups, role)
                break
            self._columns.assume(role, part)
        self._warn_of_codes(extract)
        return roles != before

    def _kinds_of(self, rows: Extract, groups: Groups, name: str) -> kinds.Kinds:
        found = kinds.kinds_by_words(rows.labels[name])
        return found or ({} if "bid" in self._roles else kinds.kinds_by_prices(rows, groups, name))

    def _find_kind(self, extract: Extract, rows: Extract, groups: Groups, spare: list[str]) -> bool:
        roles = self._roles
        if "price" not in roles:
            return False
        for name in sorted(spare, key=lambda name: name != self._named_kind):
            if rows.labels[name].n_unique() > 50:
                continue
            self._columns.kinds = self._kinds_of(rows, groups, name)
            if name == self._named_kind and kinds.names_trades_or_quotes(extract.labels[name]):
                roles["kind"] = name
                return True
            are_trades = "bid" in roles or "id" in roles or "trade" in ideas_in(roles["price"])
            if self._columns.kinds or kinds.are_best_quotes(rows, groups, name, are_trades=are_trades):
                self._columns.assume("kind", name)
                return True
        return False

    def _warn_of_codes(self, extract: Extract) -> None:
        roles = self._roles
        for name in self._codes if "price" in roles else ():
            if name in self._warned or name == roles.get("kind") or name not in extract.labels:
                continue
            codes, is_kind = extract.labels[name], name == self._named_kind
            is_harmless = is_kind and ("bid" in roles or is_side(codes) or name in self._parts)
            if codes.n_unique() > 1 and not is_harmless:
                consequence = "every row is read as a trade" if is_kind else "no trade is left out for them"
                log.warning("%s: the codes in %s are unknown, so %s", self._label, shown(name), consequence)
                self._warned.add(name)

    def _check_quotes(self, sample: pl.DataFrame) -> bool:
        """Whether rows hold now only a bid and now only an ask, as no market does but a log of changes."""
        bids, asks = self._prices(sample, "bid"), self._prices(sample, "ask")
        if np.count_nonzero(bids > asks) > max(1, 0.9 * np.count_nonzero(asks > 0)):
            log.warning(
                "%s: its bids are above its asks; --columns bid=NAME,ask=NAME swaps them", self._label
            )
        only = np.isnan(asks).astype(int) - np.isnan(bids)
        if not only.any():
            return False
        symbols = pl.concat_str(self._parts, ignore_nulls=True) if self._parts else pl.lit("")
        quotes = sample.select(symbols.alias("of"), only=only).filter(~np.isnan(np.fmax(bids, asks)))
        flips = quotes.select((pl.col("only").diff().abs() == 2).over("of").sum()).item()
        if flips < max(3, quotes.height / 20):
            return False
        log.warning("%s: its quotes come a side at a time, so an empty side is unchanged", self._label)
        return True

    def finds_signs(self, prices: Floats, symbols: NDArray[np.int32]) -> bool:
        """Whether the next rows show that signs are only directions, so that the reading must start again."""
        if self.drops_signs or not self._signs.are_directions(prices, symbols):
            return False
        self.drops_signs, self._first = True, replace(self._first, prices=abs(self._first.prices))
        return True

    def look_at(
        self, block: Block, times: NDArray[np.int64], symbols: NDArray[np.int32], is_trade: Mask
    ) -> bool:
        """Check the next rows of the table. Whether the reading has changed, so that it must start again."""
        for name in self.watched:
            if self._looks[name] >= _MOST_LOOKS:
                continue
            values = block.frame[name]
            if name not in self._values:
                self._values[name] = values[:1]
            if (differs := values.ne_missing(self._values[name])).any():
                rows = differs.arg_true()[:_ROWS_LOOKED_AT].to_numpy().astype(np.intp)
                self._values[name] = values[-1:]
                if self._look_around(block, np.union1d(rows, np.maximum(rows, 1) - 1), name):
                    return True
        if block.bad is not None and block.bad.all():
            return False
        for row in self._restarts.find(times, symbols, is_trade):
            around = np.arange(max(0, row - _ROWS_LOOKED_AT), min(len(times), row + _ROWS_LOOKED_AT))
            if self._looks[""] < _MOST_LOOKS and self._look_around(block, around, ""):
                return True
            if self._explain_restart(block, row):
                return True
        return False

    def _look_around(self, block: Block, rows: NDArray[np.intp], cause: str) -> bool:
        self._looks[cause] += 1
        frame = block.frame[rows]
        later = self._extract(frame, self._times.local(frame), self.watched)
        is_new = ~(np.isin(later.times, self._first.times) & np.isin(later.prices, self._first.prices))
        return bool(is_new.any()) and self._mend(self._first + later.take(np.flatnonzero(is_new)))

    def _explain_restart(self, block: Block, row: int) -> bool:
        """Refuse a step back in time that means wrong dates. Whether it has shown them to be trading days."""
        roles, where = self._roles, f"{block.place_name} {block.places[row]}"
        if "date" in self._columns.stated or "trading_day" in roles or self._times.is_absolute:
            return False
        if self._times.has_one_day and not roles.keys() & {"exchange", "venue"}:
            raise InputError(
                f"{where}: time starts again, as on another day or for another instrument: "
                "name the column with --columns date=NAME or symbol=NAME, "
                "or give --columns date= to sort the rows into one day"
            )
        first, now = int(self._first.times[:1].sum()), self._times.local(block.frame[row : row + 1])[0] or 0
        before = now + self._restarts.step_back
        is_night = now // DAY == before // DAY and now % DAY < 12 * HOUR and before % DAY > 17 * HOUR
        if not is_night or (now > first - 3 * HOUR and now // DAY <= first // DAY):
            return False
        name = roles.get("date", self._times.columns[0])
        if "date" in roles and ideas_in(name) & {"trade", "trading"}:
            self._columns.assume("trading_day", roles.pop("date"))
            return True
        both = f"trading_day={name}" + f",time={name}" * ("date" not in roles)
        raise InputError(
            f"{where}: the morning follows the evening of the same date: if {shown(name)} dates a night "
            f"by the next trading day, give --columns {shown(both)}, and if it is the calendar's, "
            f"--columns {shown('date=' + roles.get('date', ''))}"
        )


def _may_be_label(values: pl.Series) -> bool:
    """Whether a column holds codes or words, and not amounts that differ on every row."""
    if values.dtype.is_temporal() and values.dtype != pl.Date:
        return False
    return not re.match(r"[-+]?[\d.]", example_of(values)) or values.n_unique() <= len(values) / 2 + 1
