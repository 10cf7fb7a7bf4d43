"""CSV has no lists or structs, so this module spreads those of a frame of signals over plain columns."""

from collections.abc import Iterator, Sequence
from itertools import product

import polars as pl

from streamtick.config import Config
from streamtick.signals import MoneyTail, Tail

_KEYS = ("steps", "level", "side")


def flatten(frame: pl.DataFrame, config: Config) -> pl.DataFrame:
    """Each number of each tail gets a column, such as ``var_long_0.99``, and a pmf is spaced out."""
    variants = config.variants()
    levels = sorted({level for each in variants for level in each.levels})
    steps = sorted({steps for each in variants for steps in each.steps})
    untils = sorted({until for each in variants for until in each.session_horizons})
    sides = ("long", "short")
    columns = [
        *_tail_columns(pl.col("tails"), "", sides, levels, steps),
        *_tail_columns(pl.col("tails"), "", ("upper",), levels, (1,)),
        *_tail_columns(pl.col("liquidity_tails"), "liquidity_", sides, levels, (1,)),
        *_tail_columns(pl.col("session_tails"), "", sides, levels, untils),
        pl.col("law").name.prefix_fields("law_").struct.unnest(),
    ]
    if any(each.position for each in variants):
        position, scalars = pl.col("position").struct, ("size", "multiplier", "tick_value")
        columns += [
            *(position.field(name).alias(f"position_{name}") for name in scalars),
            *_tail_columns(position.field("tails"), "position_", (None,), levels, steps),
            *_tail_columns(position.field("liquidity_tails"), "position_liquidity_", (None,), levels, (1,)),
            *_tail_columns(position.field("session_tails"), "position_", (None,), levels, untils),
        ]
    return frame.with_columns(
        *columns,
        pl.col("pmf").cast(pl.List(pl.String)).list.join(" "),
        pl.col("why").list.join(" "),
        pl.col("symbol").str.replace(r"^(\s*[=+\-@])", "'${1}"),  # or a spreadsheet would run it as a formula
    ).drop("tails", "liquidity_tails", "session_tails", "law", "position")


def _tail_columns(
    tails: pl.Expr,
    prefix: str,
    sides: Sequence[str | None],
    levels: Sequence[float],
    horizons: Sequence[int | str],
) -> Iterator[pl.Expr]:
    """Yield a column for each field of each tail. A position's tails have the side None."""
    field = pl.element().struct.field
    for horizon, side, level in product(horizons, sides, levels):
        key, span = (
            ("until", horizon) if isinstance(horizon, str) else ("steps", horizon > 1 and f"x{horizon}")
        )
        wanted = (field(key) == horizon) & (field("level") == level)
        tail = tails.list.eval(pl.element().filter(wanted & (field("side") == side) if side else wanted))
        suffix = "".join(f"_{part}" for part in (side, level, span) if part)
        for name in (Tail if side else MoneyTail).__struct_fields__:
            if name not in _KEYS:
                yield tail.list.first().struct.field(name).alias(prefix + name + suffix)
