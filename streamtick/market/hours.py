"""This module parses daily trading hours in a time zone, and finds the session that holds a time."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamtick.errors import InputError
from streamtick.ticks import SECOND

_TIME = r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?"
_DAY = timedelta(days=1)


class Session(NamedTuple):
    """One day's hours, in nanoseconds. It holds ``opens <= ts < closes``."""

    opens: int
    closes: int
    utc_offset: int


@dataclass(frozen=True)
class TradingHours:
    """The same local hours every day. A close at or before the open is on the next day.

    >>> session = TradingHours.parse("09:30-16:00 America/New_York").session_at(1381152600 * SECOND)
    >>> session.opens // SECOND, (session.closes - session.opens) // SECOND
    (1381152600, 23400)
    """

    opens: timedelta
    closes: timedelta
    zone: ZoneInfo

    @classmethod
    def parse(cls, text: str) -> Self:
        problem = f"session must look like '09:30-16:00 America/New_York', got {text!r}"
        match = re.fullmatch(rf"\s*{_TIME}\s*[-\N{{EN DASH}}]\s*{_TIME}\s+(\S+)\s*", text)
        if not match:
            raise InputError(problem)
        opens, closes = (
            timedelta(hours=int(hours), minutes=int(minutes), seconds=int(seconds or 0))
            for hours, minutes, seconds in (match.groups()[:3], match.groups()[3:6])
        )
        if opens >= _DAY or closes > _DAY:
            raise InputError(problem)
        try:
            zone = ZoneInfo(match[7])
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"unknown time zone {match[7]!r} in session: use a name like America/New_York or UTC"
            ) from None
        return cls(opens, closes if closes > opens else closes + _DAY, zone)

    def session_at(self, ts: int) -> Session:
        """The session that holds `ts`, or else the next one."""
        day = datetime.fromtimestamp(ts // SECOND, self.zone).date() - _DAY
        while True:
            midnight = datetime.combine(day, time(), self.zone)
            opens, closes = midnight + self.opens, midnight + self.closes  # in wall-clock time
            if ts < _nanoseconds(closes):
                offset = (opens.utcoffset() or timedelta()) // timedelta(seconds=1)
                return Session(_nanoseconds(opens), _nanoseconds(closes), offset * SECOND)
            day += _DAY


def _nanoseconds(moment: datetime) -> int:
    return int(moment.timestamp()) * SECOND
