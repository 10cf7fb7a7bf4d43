"""A `Tally` counts a recurring problem, and logs it at a limited rate so as not to flood the log."""

import logging
import math
import time

_SECONDS_BETWEEN_REPORTS = 10.0


class Tally:
    """Warns of the first occurrence at once, and of later ones at intervals, with the running total."""

    def __init__(self, log: logging.Logger, what: str) -> None:
        self.total = 0
        self._log, self._what = log, what
        self._unreported: str | None = None
        self._reported_at = -math.inf

    def add(self, count: int, detail: str) -> None:
        self.total += count
        self._unreported = detail
        self.report_if_due()

    def report_if_due(self) -> None:
        if self._unreported is not None and time.monotonic() - self._reported_at >= _SECONDS_BETWEEN_REPORTS:
            self.report()

    def report(self) -> None:
        """Report now whatever has not been, as at the end of a run."""
        if self._unreported is not None:
            self._log.warning("%s (%s so far): %s", self._what, f"{self.total:,}", self._unreported)
            self._unreported, self._reported_at = None, time.monotonic()
