"""This module parses prices and sizes, with either a point or a comma as the decimal mark."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.readers.columns.roles import SIZES
from streamtick.readers.options import DecimalMark
from streamtick.readers.tables.base import Block
from streamtick.readers.tables.cells import mostly, texts
from streamtick.readers.tables.headers import role_of
from streamtick.readers.wording import shown

Floats = NDArray[np.float64]

_ABSENT = ["na", "n/a", "nan", "null", "none", "<na>", r"\n", "-"]
_CURRENCY = r"^[$€£¥]\s*|\s*([$€£¥]|USD|EUR|GBP|CHF|JPY)$"
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (r"\.", ","), "comma": (",", r"\.")}
"""Each style's decimal mark and thousands mark, as patterns."""


class Placeholders:
    """The numbers that stand for no price: the vendor's, or else 0 and -1 until prices prove to be signed."""

    def __init__(self, stated: tuple[float, ...] | None) -> None:
        self.values = (0, -1) if stated is None else stated
        self._is_settled = stated is not None

    def learn_from(self, columns: list[Floats]) -> None:
        for prices in () if self._is_settled else columns:
            if (prices < 0).any():
                others = prices[~np.isnan(prices) & (prices != -1)]
                # Prices that really reach -1 pass other negative values, or move in whole steps near it.
                if (others < 0).any() or ((others % 1 == 0).all() and (others[others != 0] < 10).all()):
                    self.values, self._is_settled = (), True


def find_decimal_mark(columns: list[pl.Series], *, semicolons: bool) -> DecimalMark | None:
    """The mark that the values prove, or None if they need none. Raises if "1,234" could be either."""
    written = [
        texts(column).str.replace_all(_CURRENCY, "") for column in columns if column.dtype == pl.String
    ]
    if not written:
        return None
    for column in written:
        if mostly(column, r"^\d+'\d{2,3}\+?$") and role_of(column.name) not in SIZES:
            raise InputError(
                f"{column.name} {shown(column.drop_nulls()[0])} may be in 32nds, which must be saved as "
                "decimals: if the apostrophe marks thousands, give --decimal point"
            )
    values = pl.concat(written).drop_nulls()
    proofs = {
        style: values.str.contains(
            rf"{mark}(\d{{1,2}}|\d{{4,}})([eE][-+]?\d+)?$|(\d{{4}}|^[-+]?0|{other}\d{{3}}){mark}\d+$"
            rf"|\d({other}\d{{3}}){{2}}$"
        ).sum()
        for style, (mark, other) in _MARKS.items()
    }
    if any(proofs.values()):
        return "point" if proofs["point"] >= proofs["comma"] else "comma"
    with_comma = values.filter(values.str.contains(r"\d,\d"))
    has_points = values.str.contains(".", literal=True).any()
    for column in written if semicolons else ():
        # Such as 999 and then 1.000, in a file from where the point marks thousands.
        pointed = column.filter(column.str.contains(r"^\d{1,3}\.\d{3}$"))
        if len(pointed) and column.str.contains(r"^[1-9]\d{0,2}$").any():
            raise _unclear_mark("point", pointed[0])
    if semicolons and not has_points:
        return "comma"  # which is why the file has semicolons
    if len(with_comma):
        raise _unclear_mark("comma", with_comma[0])
    return None


def _unclear_mark(mark: DecimalMark, example: str) -> InputError:
    return InputError(
        f"the {mark} in {shown(example)} may mark decimals or thousands: "
        "give --decimal comma or --decimal point"
    )


def to_floats(values: pl.Series, mark: DecimalMark | None) -> pl.Series:
    """A column as floats, null where it holds no number."""
    if values.dtype == pl.Float64 or values.dtype.is_integer():
        return values.cast(pl.Float64)
    # Through text, a 32-bit 181.52 becomes 181.52 and not 181.52000427.
    if values.dtype != pl.String:
        return texts(values).cast(pl.Float64, strict=False)
    plain = None if mark == "comma" else values.cast(pl.Float64, strict=False)
    if plain is not None and plain.null_count() == values.null_count():
        return plain
    written = texts(values).str.replace_all(_CURRENCY, "").str.replace("\N{MINUS SIGN}", "-", literal=True)
    thousands = rf"[\s'{_MARKS[mark][1] if mark else ''}]"
    decimals = _MARKS[mark or "point"][0]
    is_grouped = written.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+({decimals}\d*)?$")
    written = written.str.replace_all(thousands, "").zip_with(is_grouped.fill_null(False), written)
    if mark == "comma":
        written = written.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    floats = written.cast(pl.Float64, strict=False)
    return floats if floats.null_count() == values.null_count() else floats.fill_null(_fractions(written))


def _fractions(written: pl.Series) -> pl.Series:
    """Parse prices with fractions, such as 105 3/8."""
    parts = written.str.extract_groups(r"^(\d+) (\d+)/(2|4|8|16|32|64|128|256)$").struct.unnest()
    whole, numerator, denominator = parts.cast(pl.Float64)
    return whole + numerator / denominator


def read_numbers(block: Block, name: str, mark: DecimalMark | None) -> Floats:
    """A column as floats, NaN where it is empty. Anything else that is no finite number is a bad row."""
    values = block.frame[name]
    floats = to_floats(values, mark)
    if floats.null_count() > values.null_count():
        is_absent = texts(values).str.to_lowercase().is_in(_ABSENT)
        block.reject(floats.is_null() & ~is_absent, "is not a number", values)
    numbers: Floats = floats.to_numpy()
    block.reject(np.isinf(numbers), "is not a finite number", values)
    return numbers
