"""This module assigns each column its role, as the user stated it, or as its name or values suggest."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from streamtick.errors import InputError
from streamtick.readers.columns.amounts import Amounts
from streamtick.readers.columns.guess import is_flag, share
from streamtick.readers.columns.prices import are_single_trades, carries_days_range, find_prices
from streamtick.readers.columns.sizes import find_sizes
from streamtick.readers.columns.times import find_times
from streamtick.readers.tables.base import Table, unnamed
from streamtick.readers.tables.cells import example_of, is_compound, typical_number
from streamtick.readers.tables.headers import (
    PRICES,
    ROLES,
    SIZES,
    ideas_in,
    key_of,
    meaning_of,
    role_of,
    unit_in,
    words_in,
)
from streamtick.readers.times.counted import NANOSECONDS
from streamtick.readers.times.guess import looks_like_time
from streamtick.readers.times.schemes import TimeFacts
from streamtick.readers.wording import shown
from streamtick.ticks import SECOND
from streamtick.wording import listed

SYMBOL_PARTS = ("suffix", "expiry", "strike", "right")
"""What follows the symbol in an instrument's name."""

_MOST_COLUMNS = 100
_RANGE = ("open", "high", "low", "close")
_SKIPPED = ("", "-", "_")
_EXAMPLE = "such as --columns time=NAME,price=NAME or --columns time=1,bid=2,ask=3"


@dataclass
class Columns:
    roles: dict[str, str]
    time_candidates: list[str]
    """The columns that may hold the time, the likeliest first."""
    stated: frozenset[str] = frozenset()
    """The roles that the user or the vendor has given a column, or denied one."""
    assumed: set[str] = field(default_factory=set)
    """The columns that have their roles for what they hold, and not for their names."""
    kinds: dict[str, str] = field(default_factory=dict)
    """What the file's own codes in the column of kinds stand for."""

    def assume(self, role: str, name: str) -> None:
        self.roles[role] = name
        self.assumed.add(name)


def parse_columns(stated: str, table: Table) -> dict[str, str | None]:
    """Read "time=Stamp,price=3" or "time,-,price". A bare role, as in "size=", has no column."""
    names = table.sample.columns
    roles: dict[str, str | None] = {}
    for position, item in enumerate(stated.split(",")):
        word, equals, column = (part.strip() for part in item.partition("="))
        if not equals and word in _SKIPPED:
            continue
        role = word if word in ROLES else role_of(word)
        if role is None or role in roles:
            problem = "twice" if role else f"which is none of {', '.join(ROLES)}"
            raise InputError(f"--columns names the role {shown(word)} {problem}")
        roles[role] = None if equals and not column else find_column(column or str(position + 1), names)
    return roles


def find_column(column: str, names: list[str]) -> str:
    """The one that a user means: by its name, its number, or its name in any case and punctuation."""
    if column in names:
        return column
    if column.isdecimal() and 1 <= int(column) <= len(names):
        return names[int(column) - 1]
    alike = [name for name in names if key_of(name) == key_of(column)]
    if len(alike) != 1:
        raise InputError(f"has no column {shown(column)}: its columns are {_listed(names)}")
    return alike[0]


def assign_columns(table: Table, stated: Mapping[str, str | None], facts: TimeFacts | None = None) -> Columns:
    """Complete the roles that the user and the vendor have stated, by name and, given `facts`, by value."""
    sample = table.sample
    unstated = [name for name in sample.columns if name not in stated.values()]
    candidates = _candidates_by_name(unstated, stated)
    roles = {role: names[0] for role, names in candidates.items()}
    roles |= {role: name for role, name in stated.items() if name is not None}
    ids = sample[roles["id"]] if "id" in roles and "id" not in stated else None
    if ids is not None and ids.n_unique() <= ids.count() / 3:
        del roles["id"]  # an instrument's or an account's
    time = stated.get("time")
    columns = Columns(roles, [time] if time else _times_by_name(sample, roles, candidates), frozenset(stated))
    # Where the user has listed a headerless table's columns, the rest are not wanted.
    if facts and (table.has_header or not (time and roles.keys() & set(PRICES))):
        spare = [
            name
            for name in unstated[:_MOST_COLUMNS]
            if not is_compound(sample[name]) and sample[name].count()
        ]
        columns.assumed |= find_times(table, roles, columns.time_candidates, spare, columns.stated, facts)
        _find_amounts(table, columns, [name for name in spare if name not in columns.time_candidates])
    if not columns.time_candidates and "received" in roles:
        columns.time_candidates = candidates.get("received", [roles["received"]])
    _check_enough(table, columns)
    return columns


def _candidates_by_name(names: list[str], stated: Mapping[str, str | None]) -> dict[str, list[str]]:
    ranked = sorted((meaning, at, name) for at, name in enumerate(names) if (meaning := meaning_of(name)))
    candidates: dict[str, list[str]] = {}
    for (role, _), _, name in ranked:
        if role not in stated:
            candidates.setdefault(role, []).append(name)
    for role in (*PRICES, "symbol"):
        first, second, *_ = [*candidates.get(role, []), "", ""]
        is_alike = role != "symbol" or key_of(first) == key_of(second.partition(" (column")[0])
        if second and is_alike and meaning_of(first) == meaning_of(second):
            raise InputError(
                f"both {shown(first)} and {shown(second)} may be the {role}: give --columns {role}=NAME"
            )
    return candidates


def _times_by_name(
    sample: pl.DataFrame, roles: dict[str, str], candidates: dict[str, list[str]]
) -> list[str]:
    found = list(candidates.get("time", ()))
    if {"hour", "minute", "second"} <= roles.keys():
        found.append(roles["hour"])
    else:
        found += [roles[role] for role in ("second", "hour") if role in roles and not found]
    if "date" in roles and looks_like_time(sample[roles["date"]]):
        found.append(roles["date"])
    if not found and "fraction" in roles and _exceeds_a_second(sample[roles["fraction"]]):
        found.append(roles["fraction"])
    return found


def _find_amounts(table: Table, columns: Columns, names: list[str]) -> None:
    sample, roles = table.sample, columns.roles
    named = set(roles.values())
    spare = [name for name in names if name not in named and role_of(name) in (None, "id", *SIZES)]
    is_open = {"symbol", "price"} - roles.keys() - columns.stated
    if not table.has_header and "symbol" in is_open and (symbol := _symbol_among(sample.select(spare))):
        roles["symbol"] = symbol
    parts = {_part_of_range(name): name for name in spare}
    amounts = Amounts(sample, roles, spare, has_header=table.has_header)
    if "price" in is_open and parts.keys() >= set(_RANGE):
        prices = [amounts[parts[part]] for part in _RANGE]
        if carries_days_range(*prices) or are_single_trades(*prices[:3]):
            roles["price"] = parts["close"]
        elif "bid" not in roles:
            raise InputError(
                "holds bars, not ticks: to replay their closes all the same, give --columns price=close"
            )
    find_prices(amounts, columns.stated)
    find_sizes(amounts, columns.stated)
    columns.assumed |= set(roles.values()) - named
    if "price" in roles and "id" not in {*roles, *columns.stated}:
        ids = [name for name in spare if _numbers_trades(amounts, name) or _names_trades(amounts, name)]
        for name in ids[:1]:
            roles["id"] = name


def _numbers_trades(amounts: Amounts, name: str) -> bool:
    """Whether a column counts on from some trade. An index starts afresh in each file."""
    is_free = name not in amounts.roles.values() and "index" not in key_of(name)
    if not is_free or not re.fullmatch(r"\d{4,}", example_of(amounts.sample[name])):
        return False
    steps = np.diff(amounts[name])
    counts_on = len(steps) >= 4 and max(share(steps == 1), share(steps == -1)) > 0.8
    return counts_on and bool(amounts[name].min() > 1)


def _names_trades(amounts: Amounts, name: str) -> bool:
    """Whether a column that is named for the trade has a code for each, which no other trade shares."""
    sample, used = amounts.sample, {*amounts.roles.values()}
    if name in used or ideas_in(name) - {"other"} != {"trade"} or "order" in key_of(name):
        return False
    is_code = re.fullmatch(r"(?=.*\d)(?=.*[A-Za-z])[\w-]{4,}", example_of(sample[name]))
    return bool(is_code) and 20 <= sample[name].n_unique() == sample.n_unique([name, *used])


def _symbol_among(spare: pl.DataFrame) -> str | None:
    """In a table with no header. Words that vary after the numbers may be venues: the prices must tell."""
    numbered = [at for at, column in enumerate(spare) if not re.match(r"[^\W\d]", example_of(column))]
    for at, column in enumerate(spare):
        if len(example_of(column)) > 1:
            is_placed_so = at < max(numbered, default=0) or column.n_unique() == 1
        else:  # a letter among the numbers is a flag
            is_placed_so = at < min(numbered, default=0)
        is_few = column.n_unique() <= max(4, len(column) / 2)
        if at not in numbered and is_placed_so and is_few and not (column.has_nulls() or is_flag(column)):
            return column.name
    return None


def _part_of_range(name: str) -> str:
    word = "".join(word for word in words_in(name) if word not in ("day", "daily", "price", "px", "session"))
    return next((part for part in _RANGE if word in (part, part[0])), "")


def _check_enough(table: Table, columns: Columns) -> None:
    roles, names = columns.roles, table.sample.columns
    is_enough = columns.time_candidates and roles.keys() & set(PRICES)
    if not (table.has_header or columns.stated or is_enough):
        first_row = ", ".join(cell or "" for cell in table.sample.row(0))
        raise InputError(
            f"has no header, and its rows, like {shown(first_row)}, fit no known layout: "
            "say what the columns are, such as --columns time,price,size"
        )
    if ("bid" in roles) != ("ask" in roles):
        has, lacks = ("bid", "ask") if "bid" in roles else ("ask", "bid")
        if "price" not in roles:
            raise InputError(
                f"has a column for the {has} but none for the {lacks}: give --columns {lacks}=NAME"
            )
        del roles[has]
    if not roles.keys() & set(PRICES):
        raise InputError(
            f"has no price column, nor bid and ask, among {_listed(names)}: name them, {_EXAMPLE}"
        )
    if not columns.time_candidates:
        raise InputError(f"has no timestamp column among {_listed(names)}: name it with --columns time=NAME")


def _exceeds_a_second(values: pl.Series) -> bool:
    """Whether a column named for its unit is the whole time, and not a part of each second."""
    return (typical_number(values, 0.99) or 0) * NANOSECONDS[unit_in(values.name) or "ms"] >= SECOND


def _listed(names: list[str]) -> str:
    if names == [unnamed(position) for position in range(len(names))]:
        return f"1 to {len(names)}"
    return listed([shown(name) for name in names], 20)
