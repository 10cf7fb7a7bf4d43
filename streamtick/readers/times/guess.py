"""These tests guess from a column's values whether it holds times or dates."""

import polars as pl

from streamtick.readers.tables.cells import is_compound, mostly, texts, typical_number
from streamtick.readers.times.counted import EXCEL_EPOCH, epoch_unit
from streamtick.readers.times.spelled import spellings_of

TIME_OF_DAY = r"^\d\d?:\d\d(:\d\d|\s*[AaPp][Mm]|$)"
_MIDNIGHT = r"[ T](00?:00(:00(\.0+)?)?( ?(Z|UTC|[-+][\d:]+))?|12:00(:00)? AM)$|\.0$"


def looks_like_time(values: pl.Series) -> bool:
    """Whether a column holds clock times or plausible epochs, whatever its name."""
    if values.dtype.is_temporal():
        return values.dtype != pl.Date
    if is_compound(values):
        return False
    if epoch_unit(typical_number(values) or 0) or mostly(values, TIME_OF_DAY):
        return True
    return bool(spellings_of(values)) and not mostly(values, r"^\d{1,13}([.,]\d*)?$")


def looks_like_date(values: pl.Series) -> bool:
    """Whether a column holds days without times."""
    if mostly(values, r"^\d{5}(\.0)?$"):  # only a column's name can vouch for a spreadsheet's days
        return False
    days = pl.select(days_in(values) + " 00:00").to_series()
    return any(each.parse(days)["local"].count() > len(days) / 2 for each in spellings_of(days))


def days_in(values: pl.Series) -> pl.Series:
    """A date without the midnight that pandas and spreadsheets add to it."""
    local = values.dt.date() if isinstance(values.dtype, pl.Datetime) else values
    days = texts(local).str.replace(_MIDNIGHT, "")
    if not days.str.contains(r"^\d{5}$").all():
        return days
    return (days.cast(pl.Int32) - EXCEL_EPOCH).cast(pl.Date).cast(pl.String)
