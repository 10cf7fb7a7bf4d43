"""This module guesses the roles of columns in a table that has no header."""

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.columns.guess import are_quotes, is_counter, is_flag, is_running_total, is_steady
from streamtick.readers.columns.roles import Columns
from streamtick.readers.tables.cells import magnitudes
from streamtick.readers.times.guess import looks_like_date, looks_like_time
from streamtick.readers.wording import shown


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
    prices = (
        [name for name in steady if sample[name].n_unique() > 1] or steady[:1] or numeric[: len(numeric) == 1]
    )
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
