"""This module parses dates and times that are written as text."""

import re
from dataclasses import dataclass
from itertools import product

import polars as pl

from streamtick.readers.options import DateOrder
from streamtick.readers.tables.cells import texts
from streamtick.readers.times.minutes import parse_by_minute
from streamtick.ticks import SECOND

FIRST_YEAR, LAST_YEAR = 1980, 2099
"""Before 1980 lies every count since midnight, and every epoch that was read in too fine a unit."""

_MONTH = r"(?P<m>[A-Za-z]{3,9})\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_DATES = (
    r"(?P<y>\d{4})[-/.年](?P<m>\d\d?|[A-Za-z]{3})[-/.月](?P<d>\d\d?)日?",
    r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
    rf"(?P<d>\d\d?)[-/ ]?{_MONTH}[-/ ,]*{_YEAR}",
    rf"{_MONTH}[- ](?P<d>\d\d?),?[- ]{_YEAR}",
)
_DATES_BY_ORDER: dict[DateOrder, str] = {
    "dmy": rf"(?P<d>\d\d?)[-/.](?P<m>\d\d?)[-/.]{_YEAR}",
    "mdy": rf"(?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.]{_YEAR}",
    "ymd": r"(?P<y>\d\d)[-/.](?P<m>\d\d)[-/.](?P<d>\d\d)",
}
_SIX_DIGITS: dict[DateOrder, str] = {
    order: "".join(rf"(?P<{part}>\d\d)" for part in order) + r"\b" for order in _DATES_BY_ORDER
}
_TIMES = (
    r"(?:[-TtD_:]|,? +)(?P<H>\d\d?)[:.](?P<M>\d\d)(?:[:.](?P<S>\d\d)(?:[.,:](?P<f>\d+))?)?",
    r"[-T_ ]?(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)(?:[., ]?(?P<f>\d+))?",
)
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
_ENDING = r" ?(?P<half>[AaPp][Mm]\b)? ?(?P<zone>[A-Za-z_/]*(?: ?[-+][\d:]+)?)(?: [A-Z]{3,4}| ?[\[(].*[\])])?"
_YEAR_LAST = (  # as C and Java write it: Thu Mar 14 10:30:00 EDT 2024
    rf"^{_WEEKDAY}{_MONTH} +(?P<d>\d\d?){_TIMES[0]} "
    r"(?P<half>[AP]M )?(?P<zone>[A-Z]*[-+\d:]*?) ?(?P<y>\d{4})$"
)
_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {
    spelled: number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for spelled in (name, name[:3], name[:4], str(number), f"{number:02}")
}
_DIRECTIVES = {"y": "%Y", "m": "%m", "d": "%d", "H": "%H", "M": "%M", "S": "%S"}


@dataclass(frozen=True)
class Spelling:
    """One way to write a date with a time."""

    pattern: str
    order: DateOrder | None = None
    """Set where another order would have the same look."""

    def parse(self, values: pl.Series) -> pl.DataFrame:
        """Columns `local`, in nanoseconds and null if unreadable or implausible, and `zone`, as written."""
        stamps = self._parse(values)
        if not stamps["local"].has_nulls():
            return stamps
        # R writes midnight as the bare date. Out of turn, that is a row that has lost its time.
        rest = stamps["local"].is_null().arg_true()
        bare = self._parse_any(texts(values.gather(rest)) + " 00:00")
        is_in_turn = (bare["local"] >= stamps["local"].forward_fill().gather(rest)).fill_null(False)
        rows, bare = rest.filter(is_in_turn), bare.filter(is_in_turn)
        return pl.DataFrame([column.scatter(rows, bare[column.name]) for column in stamps])

    def _parse(self, values: pl.Series) -> pl.DataFrame:
        quick = self._parse_like_first(values)
        if quick is None:
            return self._parse_any(values)
        if not quick["local"].has_nulls():
            return quick
        rest = quick["local"].is_null().arg_true()
        slow = self._parse_any(values.gather(rest))
        return pl.DataFrame([column.scatter(rest, slow[column.name]) for column in quick])

    def _parse_like_first(self, values: pl.Series) -> pl.DataFrame | None:
        """Parse the values that have the very shape of the first, ten times faster than a pattern can."""
        first = values[0] if len(values) else None
        found = re.match(self.pattern, first) if first and first.isascii() else None
        if not found or found["half"] or len(found["f"] or "") not in (0, 3, 6, 9) or len(found["y"]) != 4:
            return None
        if not all((found[group] or "").isdigit() and len(found[group]) > 1 for group in _DIRECTIVES):
            return None
        layout = found.string
        directives = _DIRECTIVES | ({"f": f"%{len(found['f'])}f"} if found["f"] else {})
        for group in sorted(directives, key=found.start, reverse=True):
            layout = layout[: found.start(group)] + directives[group] + layout[found.end(group) :]
        if "%" in found.string or not FIRST_YEAR <= int(found["y"]) <= LAST_YEAR:
            return None
        text = pl.first()
        # Nanoseconds overflow silently in a far year, so the year must be the first row's.
        at, year = found.start("y"), found["y"]
        has_the_year = text.str.slice(at, 4) == year if at else text.str.starts_with(year)
        alike = (text.str.len_bytes() == len(found.string)) & has_the_year
        local = text.str.to_datetime(layout, time_unit="ns", strict=False, cache=False).to_physical()
        times = parse_by_minute(
            values, found, lambda some: some.to_frame().select(pl.when(alike).then(local))[:, 0]
        )
        return times.to_frame("local").with_columns(zone=pl.lit(found["zone"]))

    def _parse_any(self, values: pl.Series) -> pl.DataFrame:
        def number(group: str) -> pl.Expr:
            return pl.col(group).cast(pl.Int64, strict=False)

        year = pl.when(number("y") >= 100).then(number("y")).otherwise((number("y") + 20) % 100 + 1980)
        month = pl.col("m").str.to_lowercase().replace_strict(_MONTH_NUMBERS, default=None)
        date = pl.format("{}-{}-{}", pl.when(year.is_between(FIRST_YEAR, LAST_YEAR)).then(year), month, "d")
        half = pl.col("half").str.to_lowercase()
        hour = pl.when(half.is_null()).then(number("H")).when(number("H") <= 12)
        hours = hour.then(number("H") % 12 + 12 * (half == "pm").cast(pl.Int64))
        minutes, seconds = number("M"), number("S").fill_null(0)
        nanoseconds = (
            pl.col("f").str.slice(0, 9).str.pad_end(9, "0").cast(pl.Int64, strict=False).fill_null(0)
        )
        days = date.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)
        local = (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * SECOND + nanoseconds
        parts = texts(values).str.extract_groups(self.pattern).struct.unnest()
        is_on_the_clock = (hours < 24) & (minutes < 60) & (seconds <= 60)
        return parts.select(local=pl.when(is_on_the_clock).then(local), zone="zone")


def spellings_of(sample: pl.Series) -> list[Spelling]:
    """The spellings that read the most values: several if they differ only in the order of day and month."""
    dates: list[tuple[DateOrder | None, str]] = [(None, date) for date in _DATES]
    candidates = [
        Spelling(f"^{_WEEKDAY}{date}{time}{_ENDING}$", order)
        for (order, date), time in product([*dates, *_DATES_BY_ORDER.items(), *_SIX_DIGITS.items()], _TIMES)
    ]
    candidates.append(Spelling(_YEAR_LAST))
    values = texts(sample).drop_nulls()
    few = [value[:100] for value in values.gather_every(max(1, len(values) // 20))]
    matches = [sum(bool(re.match(each.pattern, value)) for value in few) for each in candidates]
    best = [each for each, count in zip(candidates, matches, strict=True) if count == max(matches) > 0]
    return best[:1] if best and best[0].order is None else best
