"""This module assigns each column its role, as the user stated it, or as its name or values suggest."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.columns.guess import are_quotes, is_counter, is_flag, is_running_total, is_steady
from streamtick.readers.tables.base import Table, unnamed
from streamtick.readers.tables.cells import magnitudes, typical_number
from streamtick.readers.tables.headers import ROLES, key_of, meaning_of, role_of, unit_in
from streamtick.readers.times.counted import NANOSECONDS
from streamtick.readers.times.guess import looks_like_date, looks_like_time
from streamtick.readers.wording import shown
from streamtick.ticks import SECOND
from streamtick.wording import listed

PRICES = ("price", "bid", "ask")
SIZES = ("size", "bid_size", "ask_size")
SYMBOL_PARTS = ("suffix", "expiry", "strike", "right")
"""What follows the symbol in an instrument's name."""

_SKIPPED = ("", "-", "_")
_EXAMPLE = "such as --columns time=NAME,price=NAME or --columns time=1,bid=2,ask=3"


@dataclass(frozen=True)
class Columns:
    roles: dict[str, str]
    time_candidates: list[str]
    """The columns that may hold the time, the likeliest first."""
    is_guess: bool = False
    stated: frozenset[str] = frozenset()
    """The roles that the user or the vendor has given a column, or denied one."""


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


def assign_columns(table: Table, stated: Mapping[str, str | None]) -> Columns:
    """Complete the roles that the user and the vendor have stated."""
    unstated = [name for name in table.sample.columns if name not in stated.values()]
    candidates = _candidates_by_name(unstated, stated)
    roles = {role: names[0] for role, names in candidates.items()}
    roles |= {role: name for role, name in stated.items() if name is not None}
    _check_prices(roles, table.sample.columns)
    time = stated.get("time")
    times = [time] if time else _time_candidates(table.sample, roles, candidates)
    return Columns(roles, times, stated=frozenset(stated))


def _candidates_by_name(names: list[str], stated: Mapping[str, str | None]) -> dict[str, list[str]]:
    ranked = sorted((meaning, at, name) for at, name in enumerate(names) if (meaning := meaning_of(name)))
    candidates: dict[str, list[str]] = {}
    for (role, _), _, name in ranked:
        if role not in stated:
            candidates.setdefault(role, []).append(name)
    for role in (*PRICES, "symbol"):
        first, second, *_ = [*candidates.get(role, []), "", ""]
        if second and meaning_of(first) == meaning_of(second):
            raise InputError(
                f"both {shown(first)} and {shown(second)} may be the {role}: give --columns {role}=NAME"
            )
    return candidates


def _check_prices(roles: dict[str, str], names: list[str]) -> None:
    if ("bid" in roles) != ("ask" in roles):
        has, lacks = ("bid", "ask") if "bid" in roles else ("ask", "bid")
        if "price" not in roles:
            raise InputError(
                f"has a column for the {has} but none for the {lacks}: give --columns {lacks}=NAME"
            )
        del roles[has]
    if "price" in roles or "bid" in roles:
        return
    if {"open", "high", "low", "close"} <= set(map(key_of, names)):
        raise InputError(
            "holds bars, not ticks: to replay their closes all the same, give --columns price=close"
        )
    raise InputError(f"has no price column, nor bid and ask, among {_listed(names)}: name them, {_EXAMPLE}")


def _time_candidates(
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
    found = found or candidates.get("received", [])
    if not found:
        others = [name for name in sample.columns if name not in roles.values()]
        found = [
            name for name in others if looks_like_time(sample[name]) and not is_counter(sample[name], name)
        ]
        if len(found) != 1:
            raise InputError(
                f"has no timestamp column among {_listed(sample.columns)}: name it with --columns time=NAME"
            )
    return found


def _exceeds_a_second(values: pl.Series) -> bool:
    """Whether a column named for its unit is the whole time, and not a part of each second."""
    return (typical_number(values, 0.99) or 0) * NANOSECONDS[unit_in(values.name) or "ms"] >= SECOND


def _listed(names: list[str]) -> str:
    if names == [unnamed(position) for position in range(len(names))]:
        return f"1 to {len(names)}"
    return listed([shown(name) for name in names], 20)


def guess_columns(sample: pl.DataFrame) -> Columns:
    """Roles for a table with no header, where only one reading makes sense."""
    names = [name for name in sample.columns if sample[name].count() and not is_counter(sample[name])]
    times = [name for name in names if looks_like_time(sample[name])]
    dates = [name for name in names if name not in times and looks_like_date(sample[name])]
    rest = [name for name in names if name not in (*times, *dates)]
    numeric = [name for name in rest if len(magnitudes(sample[name])) > sample.height / 2]
    # Prices that never change cannot be told from a size that never does, so the earlier column wins.
    steady = [name for name in numeric if is_steady(sample[name])]
    steady = [name for name in steady if not is_running_total(sample[name])] or steady
    moving = [name for name in steady if sample[name].n_unique() > 1]
    prices = moving or steady[:1] or numeric[: len(numeric) == 1]
    roles: dict[str, str] = {}
    for bid, ask in (steady[:2], steady[1::-1]) if len(steady) >= 2 else ():
        if are_quotes(sample[bid], sample[ask]) and set(prices) <= {bid, ask}:
            roles = {"bid": bid, "ask": ask}
    if not roles and len(prices) == 1:
        others = [name for name in numeric if name not in prices]
        roles = {"price": prices[0]} | ({"size": others[0]} if len(others) == 1 else {})
    words = [name for name in rest if name not in numeric and not is_flag(sample[name])]
    if len(times) != 1 or not roles or len(words) > 1 or len(dates) > 1:
        first_row = ", ".join(cell or "" for cell in sample.row(0))
        raise InputError(
            f"has no header, and its rows, like {shown(first_row)}, fit no known layout: "
            "say what the columns are, such as --columns time,price,size"
        )
    roles |= {role: found[0] for role, found in (("date", dates), ("symbol", words)) if found}
    return Columns(roles, times, is_guess=True)
