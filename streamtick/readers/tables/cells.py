"""These functions view a column of any type as text or as rough numbers, to guess what it holds."""

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.wording import shown

_BLANKS = "\x00\t\n\v\f\r \xa0\u2009\u202f\u3000"


def is_compound(values: pl.Series) -> bool:
    return values.dtype.is_nested() or values.dtype == pl.Object


def texts(values: pl.Series) -> pl.Series:
    """Any column as trimmed text, null where it is blank."""
    if values.dtype != pl.String:
        values = _as_text(values)
    trimmed = values.str.strip_chars(_BLANKS)
    return trimmed.set(trimmed == "", None)


def _as_text(values: pl.Series) -> pl.Series:
    if isinstance(values.dtype, pl.List) and not values.dtype.inner.is_nested():
        return values.cast(pl.List(pl.String)).list.join(",")
    if is_compound(values):
        raise InputError(f"column {shown(values.name)} holds {values.dtype}, not single values")
    if values.dtype == pl.Time:
        return values.dt.to_string("%H:%M:%S%.9f")
    if values.dtype == pl.Duration:
        return values.dt.to_string("iso")
    try:
        return values.cast(pl.String)
    except pl.exceptions.PolarsError:
        return values.bin.encode("hex")  # bytes that are no text


def example_of(values: pl.Series) -> str:
    """An ordinary value, the middling one of three. A look at it can save a look at them all."""
    known = values.drop_nulls()
    if is_compound(values) or not len(known):
        return ""
    written = known if known.dtype == pl.String else _as_text(known[[0, len(known) // 2, -1]])
    three = [str(written[at]).strip() for at in (0, len(written) // 2, -1)]
    return sorted(three, key=lambda text: sum(map(str.isdigit, text[:40])))[1]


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
