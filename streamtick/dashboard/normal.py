"""This module tracks the usual level of a number, so that a view can show it as a multiple of that."""

from statistics import median

from streamtick.ticks import SECOND

_LEAST_SPAN = 5 * 60 * SECOND
_MEMORY = 3 * 3_600 * SECOND
_LONGEST_STEP = 60 * SECOND  # so that a night does not wipe the memory
_MOST_MULTIPLE = 3.0  # so that a crash does not become the normal
_MOST_EARLY = 64


class Normal:
    """The mean so far, which after three hours of event time becomes a moving one.

    Its first five minutes count as their median, since a new filter's first forecasts can be far out.
    """

    __slots__ = ("_count", "_early", "_latest", "_level", "_span", "_ts")

    def __init__(self) -> None:
        self._level = self._latest = 0.0
        self._count = self._span = self._ts = 0
        self._early: list[float] = []

    def add(self, ts: int, value: float) -> None:
        step = min(max(ts - self._ts, 0), _LONGEST_STEP) if self._count else 0
        self._count, self._span, self._ts, self._latest = self._count + 1, self._span + step, ts, value
        if self._span < _LEAST_SPAN:
            self._early = [*self._early[-_MOST_EARLY:], value]
            return
        self._level, self._early = self.level or value, []
        taken = min(value, _MOST_MULTIPLE * self._level)
        self._level += max(1 / self._count, step / _MEMORY) * (taken - self._level)

    @property
    def level(self) -> float:
        return median(self._early) if self._early else self._level

    @property
    def ratio(self) -> float | None:
        """The latest value over the level, once there are five minutes to judge by."""
        return self._latest / self._level if self._level > 0 else None
