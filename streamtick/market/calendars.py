"""Trading hours from an exchange's calendar, with its holidays, half days and breaks.

`exchange_calendars` takes a second to import, so that waits until a calendar is named.
"""

import difflib
import functools
import logging
import warnings
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from streamtick.errors import InputError
from streamtick.market.hours import DAY, Hours, LocalSpan, Span, length_of

log = logging.getLogger(__name__)

_YEARS_AT_ONCE = 5


class Calendar(Hours):
    """One exchange's hours. On dates that the library does not cover, they are its regular weekly ones."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._rules = rules = _build(name)
        self.zone, self.day = rules.tz, length_of(self._regular(date.max))
        earliest, latest = rules.bound_min(), rules.bound_max()
        self._bounds = (earliest.date() if earliest else date.min, latest.date() if latest else date.max)
        self._days = _days_of(rules)
        self._built = [(rules.first_session.date(), rules.last_session.date())]
        self._failed: list[tuple[date, date]] = []
        self._has_warned = False

    def spans_on(self, day: date) -> list[Span]:
        is_covered = _is_in(day, [self._bounds])
        if is_covered and not _is_in(day, self._built + self._failed):
            self._extend(day)
        if is_covered and _is_in(day, self._built):
            return self._days.get(day, [])
        if not self._has_warned:
            self._has_warned = True
            what = "the calendar %s does not cover %s: on such dates it has regular hours and no holidays%s"
            cure = ". A newer exchange_calendars may cover it" if day > self._bounds[1] else ""
            log.warning(what, self.name, day, cure)
        return self.placed(day, self._regular(day)) if self._rules.weekmask[day.weekday()] == "1" else []

    def _extend(self, day: date) -> None:
        year = day.year - day.year % _YEARS_AT_ONCE
        first = max(date(year, 1, 1), self._bounds[0])
        last = min(date(year + _YEARS_AT_ONCE, 1, 1) - DAY, self._bounds[1])
        try:
            self._days |= _days_of(_build(self.name, start=first.isoformat(), end=last.isoformat()))
            self._built.append((first, last))
        except Exception as error:  # its rules fail in many ways on odd years, and the engine must go on
            log.warning("cannot build the calendar %s from %s to %s: %s", self.name, first, last, error)
            self._failed.append((first, last))

    def _regular(self, day: date) -> list[LocalSpan]:
        rules = self._rules
        times = [
            _in_force(rules.open_times, day, rules.open_offset),
            _in_force(rules.break_start_times, day),
            _in_force(rules.break_end_times, day),
            _in_force(rules.close_times, day, rules.close_offset),
        ]
        edges = [each for each in times if each is not None]
        return list(zip(edges[::2], edges[1::2], strict=True))


@functools.cache
def calendar_named(name: str) -> Calendar:
    """By a code such as XNYS or an alias such as NYSE, in either case."""
    import exchange_calendars

    names = {each.upper(): each for each in exchange_calendars.get_calendar_names()}
    typed = name.strip().upper()
    if typed not in names:
        close = " or ".join(names[each] for each in difflib.get_close_matches(typed, names, 3))
        hint = f"did you mean {close}? The" if close else "the"
        raise InputError(f"unknown calendar {name!r}: {hint} calendars are {', '.join(names.values())}")
    code = exchange_calendars.resolve_alias(names[typed])
    return Calendar(code) if code == name else calendar_named(code)


def _build(name: str, **dates: str) -> Any:
    import exchange_calendars

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas's, about the library's own code
        return exchange_calendars.get_calendar(name, **dates)


def _days_of(built: Any) -> dict[date, list[Span]]:
    edges = built.opens_nanos, built.break_starts_nanos, built.break_ends_nanos, built.closes_nanos
    return {
        # A missing break is the lowest integer, and a late open or an early close may leave one outside.
        day: [(opens, min(pauses, closes)), (max(resumes, opens), closes)]
        if pauses < resumes
        else [(opens, closes)]
        for day, opens, pauses, resumes, closes in zip(
            built.sessions.date, *(each.tolist() for each in edges), strict=True
        )
    }


def _in_force(
    changes: Sequence[tuple[Any, time | None]] | None, day: date, days: int = 0
) -> timedelta | None:
    """From the library's list of each time of day and the date from which it holds."""
    held = [at for since, at in changes or () if since is None or since.date() <= day]
    if not held or held[-1] is None:
        return None
    return datetime.combine(date.min, held[-1]) - datetime.min + days * DAY


def _is_in(day: date, ranges: Sequence[tuple[date, date]]) -> bool:
    return any(first <= day <= last for first, last in ranges)
