"""Trading hours that repeat every week, from text such as "Mon-Fri 09:30-16:00 America/New_York"."""

import functools
import itertools
import re
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from streamtick.errors import InputError
from streamtick.market.hours import DAY, Hours, LocalSpan, Span, length_of

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKDAYS = {name[:end]: index for index, name in enumerate(_WEEK) for end in range(2, len(name) + 1)}
_RANGES = {"weekdays": "mon-fri", "weekends": "sat-sun", "daily": "mon-sun"}

_TO = r"\s*(?:[-~\N{HYPHEN}-\N{EM DASH}\N{MINUS SIGN}]+|\.\.|to|through|thru)\s*"
_TIME = r"(\d{1,2})(?:[:.h]?([0-5]\d)(?::([0-5]\d))?)?(?:\s*([ap])\.?m\b\.?)?"
_WEEKDAY = rf"({'|'.join(_WEEKDAYS)})s?\b\.?"
_SPAN = re.compile(rf"(?<![\w:.]){_TIME}{_TO}{_TIME}(?![\w:.])", re.IGNORECASE)
_DAYS = re.compile(rf"\b{_WEEKDAY}(?:{_TO}{_WEEKDAY})?[:/]?", re.IGNORECASE)
_FILLER = re.compile(r"[,;&()\[\]]|\band\b|(?<!\S)[+/](?!\S)", re.IGNORECASE)
_PLAIN = re.compile(r"\s*\d+:\d\d(:\d\d)?\s*[-\N{EN DASH}]\s*\d+:\d\d(:\d\d)?\s+[^\s,;()]+\s*")


class TradingHours(Hours):
    """The same local hours on some days of the week, which are those on which the first span opens.

    A close at or before its open is on the next day.

    >>> hours = TradingHours.parse("Mon-Fri 09:30-16:00 America/New_York")
    >>> session = hours.session_at(1381152600 * 10**9)
    >>> session.opens // 10**9, (session.closes - session.opens) // 10**9
    (1381152600, 23400)
    """

    def __init__(self, spans: Sequence[LocalSpan], weekdays: Collection[int], zone: ZoneInfo) -> None:
        self._spans, self._weekdays = spans, weekdays
        self.zone, self.day = zone, length_of(spans)

    def spans_on(self, day: date) -> list[Span]:
        return self.placed(day, self._spans) if day.weekday() in self._weekdays else []

    @staticmethod
    @functools.cache
    def parse(text: str) -> "TradingHours":
        problem = f"session must look like '09:30-16:00 America/New_York', got {text!r}"
        rest = re.sub("|".join(_RANGES), lambda word: _RANGES[word[0].lower()], text, flags=re.IGNORECASE)
        spans = [(_time(*each[:4]), _time(*each[4:])) for each in _SPAN.findall(rest)]
        pieces = _SPAN.split(rest)[:: _SPAN.groups + 1]
        if sum(bool(_DAYS.search(piece)) for piece in pieces) > 1:
            raise InputError(f"a session has the same hours on all its days, so name them once, got {text!r}")
        rest = " ".join(pieces)
        weekdays = {day for first, last in _DAYS.findall(rest) for day in _days(first, last or first)}
        words = _FILLER.sub(" ", _DAYS.sub(" ", rest)).split()
        if not spans or any(opens >= DAY or closes > DAY for opens, closes in spans):
            raise InputError(problem)
        if len(words) != 1:
            cause = f"cannot read {' '.join(words)!r} as one time zone" if words else "it has no time zone"
            raise InputError(f"{problem}: {cause}")
        hours = TradingHours(_in_order(spans, text), weekdays or range(7), _zone(words[0]))
        # Programs rely on a plain "17:00-17:00 ZONE" closing once a day.
        hours.joins_days = not _PLAIN.fullmatch(text)
        return hours


def _time(hours: str, minutes: str, seconds: str, half: str) -> timedelta:
    """Beyond a day if it is no time, as a bare hour is not: 9-5 could be either half of the day."""
    if not (minutes or half) or (half and not 1 <= int(hours) <= 12):
        return 2 * DAY
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    return timedelta(hours=hour, minutes=int(minutes or 0), seconds=int(seconds or 0))


def _days(first: str, last: str) -> list[int]:
    start, end = _WEEKDAYS[first.lower()], _WEEKDAYS[last.lower()]
    return [(start + step) % 7 for step in range((end - start) % 7 + 1)]


def _in_order(spans: Sequence[LocalSpan], text: str) -> list[LocalSpan]:
    """By the clock, unless the day runs through midnight. Then it begins with the first that is written."""
    ends, starts = {closes for _, closes in spans}, {opens for opens, _ in spans}
    is_overnight = any(timedelta() < closes <= opens for opens, closes in spans) or (
        timedelta() in starts and bool(ends & {timedelta(), DAY})
    )
    begins = spans[0][0] if is_overnight else min(starts)
    ordered = sorted(
        (start := begins + (opens - begins) % DAY, start + ((closes - opens) % DAY or DAY))
        for opens, closes in spans
    )
    if any(one[1] > other[0] for one, other in itertools.pairwise([*ordered, (begins + DAY, DAY)])):
        raise InputError(f"the spans of a session must not overlap, got {text!r}")
    return ordered


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _zone(name: str) -> ZoneInfo:
    if zone := zone_named(name):
        return zone
    for known in available_timezones():
        if known.lower() == name.lower():
            return ZoneInfo(known)
    raise InputError(f"unknown time zone {name!r} in session: use a name like America/New_York or UTC")
