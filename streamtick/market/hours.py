"""Trading hours, whatever their source, and the span of them that holds a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from streamtick.ticks import SECOND

DAY = timedelta(days=1)

Span = tuple[int, int]
"""An open and a close, in nanoseconds since the epoch."""

LocalSpan = tuple[timedelta, timedelta]
"""An open and a close, in wall-clock time from a day's midnight."""


class Session(NamedTuple):
    """One unbroken span of a trading day, in nanoseconds. It holds ``opens <= ts < closes``."""

    opens: int
    closes: int
    utc_offset: int
    day_closes: int
    """The end of this trading day's last span."""
    next_opens: int
    """The start of the next trading day's first span."""
    trading_after: int
    """How much trading there is from `closes` to `day_closes`."""
    stays_open: bool
    """The next trading day begins at `closes`, and trading carries on into it."""


class Hours(ABC):
    """When a market trades."""

    zone: tzinfo
    day: int
    """The nanoseconds of trading in a usual day."""
    joins_days = True
    """Whether trading carries on where one day ends just as the next begins."""

    @abstractmethod
    def spans_on(self, day: date) -> list[Span]:
        """Those of one trading day, in order. A holiday has none."""

    def session_at(self, ts: int) -> Session:
        """The span that holds `ts`, or else the next one."""
        days = self._days_from(self._local(ts).date() - DAY)
        spans = next(each for each in days if ts < each[-1][1])
        (opens, closes), *later = (span for span in spans if ts < span[1])
        next_opens = next(days)[0][0]
        return Session(
            opens,
            closes,
            in_nanoseconds(self._local(opens).utcoffset() or timedelta()),
            day_closes=spans[-1][1],
            next_opens=next_opens,
            trading_after=sum(end - start for start, end in later),
            stays_open=self.joins_days and next_opens <= closes,
        )

    def placed(self, day: date, spans: Iterable[LocalSpan]) -> list[Span]:
        """Wall-clock hours on one date."""
        midnight = datetime.combine(day, time(), self.zone)
        return [
            (int((midnight + opens).timestamp()) * SECOND, int((midnight + closes).timestamp()) * SECOND)
            for opens, closes in spans
        ]

    def _days_from(self, day: date) -> Iterator[list[Span]]:
        while True:
            joined: list[Span] = []
            for opens, closes in self.spans_on(day):
                if joined and opens <= joined[-1][1]:
                    joined[-1] = (joined[-1][0], max(closes, joined[-1][1]))
                elif opens < closes:  # a change of the clocks can swallow a span
                    joined.append((opens, closes))
            if joined:
                yield joined
            day += DAY

    def _local(self, ts: int) -> datetime:
        return datetime.fromtimestamp(ts // SECOND, self.zone)


def in_nanoseconds(length: timedelta) -> int:
    return length // timedelta(seconds=1) * SECOND


def length_of(spans: Iterable[LocalSpan]) -> int:
    return sum(in_nanoseconds(closes - opens) for opens, closes in spans)
