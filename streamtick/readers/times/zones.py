"""This module converts local times to UTC, through the changes of daylight saving."""

import re
import zoneinfo
from functools import cache, partial

import numpy as np
import polars as pl

from streamtick.errors import InputError
from streamtick.ticks import DAY, HOUR, SECOND

_HOURS_AHEAD = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
_HOURS_AHEAD |= {"PDT": -7, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "HKT": 8, "SGT": 8}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
_CLOCKS_WENT_BACK = 60 * SECOND
"""A smaller step back is a row out of order."""

_EVENINGS = {"Asia/Taipei": 15, "Asia/Tokyo": 16, "America/New_York": 18, "Europe/Moscow": 19}
"""The hour from which trading counts as the next day's, where it is not 17."""

Zone = int | str
"""A fixed offset in nanoseconds ahead of UTC, or a name in the tz database."""


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime", "Factory"}}


def find_zone(text: str, *, is_stamp: bool = False) -> Zone | None:
    """The zone that the text names. After a time, CET is an offset; as a setting, it has summer time.

    >>> find_zone("UTC-05") // HOUR, find_zone("america/new_york")
    (-5, 'America/New_York')
    """
    if offset := _OFFSET.fullmatch(text):
        return int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3] or 0)) * 60 * SECOND
    hours = _HOURS_AHEAD.get(text.upper())
    if hours is not None and (is_stamp or hours == 0):
        return hours * HOUR
    return _zone_names().get(text.lower())


def zone_of_cell(text: str) -> str:
    """A cell of a column of zones, with a bare count of hours, minutes or seconds spelled as an offset.

    >>> [zone_of_cell(each) for each in ("5.5", "-300", "-14400", "+0530", "Asia/Tokyo")]
    ['+05:30', '-05:00', '-04:00', '+0530', 'Asia/Tokyo']
    """
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", text) and not re.fullmatch(r"[-+]0\d{3}", text):
        count = abs(float(text))
        minutes = count * 60 if count <= 14 else count if count <= 840 else count / 60
        if minutes % 15 == 0 and minutes <= 840 and not 840 < count < 1800:
            return f"{'-' if text[0] == '-' else '+'}{minutes // 60:02.0f}:{minutes % 60:02.0f}"
    return text


def date_evenings(local: pl.Series, zone: str) -> pl.Series:
    """Move the night's times, which are dated by the trading day that follows, to their calendar days."""
    clock, is_monday = local % DAY, (local // DAY) % 7 == 4
    is_evening = clock >= _EVENINGS.get(zone, 17) * HOUR
    days_back = is_evening.cast(pl.Int64)
    if not zone.startswith(("America/", "US/")):  # there the week opens on Sunday, not on Friday night
        days_back += 2 * (is_monday & (is_evening | (clock <= 6 * HOUR))).cast(pl.Int64)
    return local - days_back * DAY


def require_zone(text: str) -> Zone:
    zone = find_zone(text)
    if zone is None:
        raise InputError(
            f"--tz must be a zone such as America/New_York, or an offset such as UTC-05, got {text!r}"
        )
    return zone


def _steady_offset(local: pl.Series, zone: str) -> int | None:
    """The zone's offset, if its clocks do not change within a day of these times."""
    first, last = local.min(), local.max()
    if not (isinstance(first, int) and isinstance(last, int)):
        return None
    days = pl.Series(np.arange(first - DAY, last + 2 * DAY, DAY))
    utc = days.cast(pl.Datetime("ns")).dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    offsets = (days - utc.to_physical()).unique()
    return offsets[0] if len(offsets) == 1 else None


class WallClock:
    """Converts one file's local times. The order of rows tells the passes of a repeated hour apart."""

    def __init__(self, zone: Zone) -> None:
        self._zone = zone
        self._latest: int | None = None  # of the repeated hour that the last row was in
        self._steps_back = 0
        self._guessed = False

    @property
    def guessed(self) -> bool:
        """Whether a repeated hour was seen only once, and taken as its first pass."""
        return self._guessed or (self._latest is not None and not self._steps_back)

    def to_utc(self, local: pl.Series) -> pl.Series:
        """Null for a time that the clocks skipped, or that the order of the rows cannot place."""
        if isinstance(self._zone, int):
            return local - self._zone if self._zone else local
        if (offset := _steady_offset(local, self._zone)) is not None:
            self._leave_hour()
            return local - offset
        in_zone = partial(local.cast(pl.Datetime("ns")).dt.replace_time_zone, self._zone, non_existent="null")
        first, second = in_zone(ambiguous="earliest").to_physical(), in_zone(ambiguous="latest").to_physical()
        repeated = np.flatnonzero((first != second).fill_null(False).to_numpy())
        passes = np.zeros(len(local), np.int64)
        previous = -1
        for row, time in zip(repeated.tolist(), local.gather(repeated).to_list(), strict=True):
            if row != previous + 1 and local[previous + 1 : row].count():
                self._leave_hour()
            if self._latest is not None and time < self._latest - _CLOCKS_WENT_BACK:
                self._steps_back += 1
            self._latest, previous, passes[row] = time, row, self._steps_back
        if local[previous + 1 :].count():
            self._leave_hour()
        if not len(repeated):
            return first
        return first.zip_with(pl.Series(passes == 0), second).set(pl.Series(passes > 1), None)

    def _leave_hour(self) -> None:
        self._guessed, self._latest, self._steps_back = self.guessed, None, 0
