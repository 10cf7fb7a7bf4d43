"""These functions view a column of any type as text or as rough numbers, to guess what it holds."""

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.wording import shown


def is_compound(values: pl.Series) -> bool:
    return values.dtype.is_nested() or values.dtype == pl.Object


def texts(values: pl.Series) -> pl.Series:
    """Any column as trimmed text, null where it is blank."""
    if is_compound(values):
        raise InputError(f"column {shown(values.name)} holds {values.dtype}, not single values")
    if values.dtype == pl.Time:
        return values.dt.to_string("%H:%M:%S%.9f")
    return values.cast(pl.String).str.strip_chars().str.strip_chars("\x00").replace("", None)


def codes_in(values: pl.Series) -> pl.Series:
    """A column as text that is never null, without the ".0" that pandas gives whole numbers."""
    return texts(values).fill_null("").str.strip_suffix(".0")


def with_points(values: pl.Series) -> pl.Series:
    """A column as text, with any decimal comma made a point."""
    return texts(values).str.replace(",", ".", literal=True)


def magnitudes(values: pl.Series, *, keep_rows: bool = False) -> pl.Series:
    """The values that are numbers, roughly. The others go, or become null."""
    floats = with_points(values).cast(pl.Float64, strict=False)
    return floats if keep_rows else floats.filter(floats.is_finite())


def typical_number(values: pl.Series, quantile: float = 0.5) -> float | None:
    """The median of a column of numbers. None for any other column."""
    numbers = magnitudes(values)
    if len(numbers) < texts(values).count() / 2:
        return None
    return numbers.quantile(quantile, "higher")


def mostly(values: pl.Series, pattern: str) -> bool:
    """Whether at least half of a column's values contain a pattern."""
    written = texts(values).drop_nulls()
    return written.str.contains(pattern).sum() >= len(written) / 2 > 0
