"""This module parses prices and sizes, with either a point or a comma as the decimal mark."""

import re
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.readers.options import DecimalMark
from streamtick.readers.tables.base import Block
from streamtick.readers.tables.cells import mostly, texts
from streamtick.readers.tables.headers import SIZES, role_of
from streamtick.readers.wording import shown

Floats = NDArray[np.float64]
Mark = DecimalMark | Literal["256ths", "8ths"]

_ABSENT = ["na", "n/a", "nan", "null", "none", "<na>", r"\n", "-", "--", ".", "#n/a", "#n/a n/a"]
_CURRENCY = r"^[$€£¥]\s*|\s*([$€£¥]|USD|EUR|GBP|CHF|JPY)$"
_MARKS: dict[Mark, tuple[str, str]] = {"point": (r"\.", ","), "comma": (",", r"\.")}
"""Each style's decimal mark and thousands mark, as patterns."""


_NO_NUMBER = 9e18
"""From here up lie the largest 64-bit integer, float and double."""
_FILLER = re.compile(r"9{4,}|19{5,}|214748364[78]|4294967295|92233720368547\d*")
_FRACTION = r"^(-?)(\d+)['\u2019^:-](\d\d?)'?(\d?)(?: ?(\.\d+|\+|[¼½¾]|\b[1-7]/[248]))?$"
_PARTS = {"+": 0.5, "¼": 0.25, "½": 0.5, "¾": 0.75} | {f"{n}/{d}": n / d for d in (2, 4, 8) for n in range(d)}
_EIGHTHS = {"0": 0, "1": 1, "2": 2, "3": 3, "5": 4, "6": 5, "7": 6, "8": 7}
"""CME writes the first decimal of each eighth of a 32nd, and the cash market writes the eighth itself."""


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


def without_fillers(prices: Floats) -> Floats:
    """NaN for the largest number of a type, and for a row of nines that lies far beyond every other price."""
    for reduce in (np.fmax.reduce, np.fmin.reduce):
        while (size := abs(extreme := reduce(prices, initial=0))) >= 999:
            if size < _NO_NUMBER and not (
                _FILLER.fullmatch(f"{size:.15g}".replace(".", "")) or extreme == -999
            ):
                break
            rest = np.where(prices == extreme, np.nan, prices)
            is_alone = size < 2**31 - 1 and np.isnan(rest).all()
            if size < _NO_NUMBER and (
                is_alone or np.fmax.reduce(rest * np.sign(extreme), initial=0) > size / 5
            ):
                break
            prices = rest
    return prices


def as_sizes(numbers: Floats) -> Floats:
    """Without the sign that gives a trade's side, and NaN for the largest number of a type."""
    if np.fmin.reduce(numbers, initial=0) < 0:
        numbers = abs(numbers)
    return (
        numbers
        if np.fmax.reduce(numbers, initial=0) < _NO_NUMBER
        else np.where(numbers < _NO_NUMBER, numbers, np.nan)
    )


def find_decimal_mark(columns: list[pl.Series], *, semicolons: bool) -> Mark | None:
    """The mark that the values prove, or None if they need none. Raises if "1,234" could be either."""
    written = [
        texts(column).str.replace_all(_CURRENCY, "") for column in columns if column.dtype == pl.String
    ]
    if not written:
        return None
    fractions = [each for each in written if role_of(each.name) not in SIZES and mostly(each, _FRACTION)]
    if fractions:
        return _kind_of_fraction(pl.concat(fractions).drop_nulls())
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


def _kind_of_fraction(prices: pl.Series) -> Mark:
    """Tell 32nds, as in 110'185 and 99-16+, from a grain's eighths, as in 450'2, and from Swiss thousands."""
    _, whole, part, digit, rest = prices.str.extract_groups(_FRACTION).struct.unnest().drop_nulls("2")
    if (part.str.len_chars() == 1).all() and (part < "8").all():
        return "8ths"
    is_cash = (digit == "4").any() or (rest == "+").any() or prices.str.contains(r"\d-\d\d[136]$").any()
    is_bond = whole.cast(pl.Float64).is_between(50, 250).all() and (part.str.zfill(2) < "32").all()
    if not is_bond or (digit == "9").any() or ((digit == "4").any() and "-" not in prices[0]):
        raise InputError(
            f"{prices.name} {shown(prices[0])} may be in 32nds or in another fraction: give --decimal 32nds, "
            "or --decimal point if the apostrophe marks thousands"
        )
    return "256ths" if is_cash and not (digit == "8").any() else "32nds"


def _unclear_mark(mark: DecimalMark, example: str) -> InputError:
    return InputError(
        f"the {mark} in {shown(example)} may mark decimals or thousands: "
        "give --decimal comma or --decimal point"
    )


def to_floats(values: pl.Series, mark: Mark | None) -> pl.Series:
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
    if mark is not None and mark not in ("point", "comma"):
        return _from_ticks(written, mark).fill_null(written.cast(pl.Float64, strict=False))
    thousands = rf"[\s'{_MARKS[mark][1] if mark else ''}]"
    decimals = _MARKS[mark or "point"][0]
    is_grouped = written.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+({decimals}\d*)?$")
    written = written.str.replace_all(thousands, "").zip_with(is_grouped.fill_null(False), written)
    if mark == "comma":
        written = written.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    floats = written.cast(pl.Float64, strict=False)
    return floats if floats.null_count() == values.null_count() else floats.fill_null(_fractions(written))


def _from_ticks(written: pl.Series, mark: Mark) -> pl.Series:
    """Parse prices whose fraction follows an apostrophe or a dash."""
    sign, whole, part, digit, rest = written.str.extract_groups(_FRACTION).struct.unnest()
    eighths = _EIGHTHS if mark == "32nds" else {str(each): each for each in range(8)}
    count = part.cast(pl.Float64) + digit.replace_strict(eighths | {"": 0}, default=None) / 8
    count += rest.replace({text: str(part) for text, part in _PARTS.items()}).fill_null("0").cast(pl.Float64)
    share = count / (8 if mark == "8ths" else 32)
    return (whole.cast(pl.Float64) + share.set(share >= 1, None)) * (1 - 2 * (sign == "-").cast(pl.Int8))


def _fractions(written: pl.Series) -> pl.Series:
    """Parse prices with fractions, such as 105 3/8."""
    parts = written.str.extract_groups(r"^(\d+)[ -](\d+(?:\.\d+)?)/(2|4|8|16|32|64|128|256)$").struct.unnest()
    whole, numerator, denominator = parts.cast(pl.Float64)
    return whole + numerator / denominator


def read_numbers(block: Block, name: str, mark: Mark | None) -> Floats:
    """A column as floats, NaN where it is empty. Anything else that is no finite number is a bad row."""
    values = block.frame[name]
    floats = to_floats(values, mark)
    if floats.null_count() > values.null_count():
        is_absent = texts(values).str.to_lowercase().is_in(_ABSENT)
        block.reject(floats.is_null() & ~is_absent, "is not a number", values)
    numbers: Floats = (floats.fill_null(np.nan) if floats.has_nulls() else floats).to_numpy()
    if (is_infinite := np.isinf(numbers)).any():
        is_largest = texts(values).str.contains(r"[eE]\+?308$").fill_null(False).to_numpy()
        block.reject(is_infinite & ~is_largest, "is not a finite number", values)
        return np.where(is_infinite, np.nan, numbers)
    return numbers
