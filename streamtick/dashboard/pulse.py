"""This module follows the engine's heartbeats, so that a view can warn when it is out of date."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from streamtick.dashboard.display import Tone
from streamtick.dashboard.text import duration_text
from streamtick.signals import StatusSignal
from streamtick.ticks import SECOND
from streamtick.wire import liveness
from streamtick.wording import printable

SILENCE_S = 3.5
"""Three heartbeats missed."""

_FEEDS_NAMED = 3


@dataclass(frozen=True)
class Banner:
    """The line at the top of a view, which says whether its numbers can be trusted now."""

    label: str
    detail: str
    tone: Tone
    voids: bool = False
    """Whether no number can be taken as current."""


CLOSED = Banner("CLOSED", "outside trading hours", "plain")
FEED_SILENT = "FEED SILENT"


class Pulse:
    """Takes the heartbeats, and gives the banner.

    Attributes:
        address: The engine's, for the messages.
        patience_s: The silence after which the engine counts as lost.
        lost: How many signals the view has missed.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock
        self.address = "the engine"
        self.patience_s = SILENCE_S
        self.lost = 0
        self.status: StatusSignal | None = None
        self.heard_at: float | None = None
        self._status_at = 0.0
        self._least_transit_s = math.inf

    def is_restart(self, status: StatusSignal) -> bool:
        """Whether it is from another run of the engine than the last one was."""
        last = self.status
        return last is not None and (last.finished or status.seq <= last.seq or status.ticks < last.ticks)

    def add(self, status: StatusSignal) -> None:
        if self.is_restart(status) or (self.status and status.ts < self.status.ts):
            self._least_transit_s = math.inf
        self.status, self._status_at = status, self.clock()
        self._least_transit_s = min(self._least_transit_s, self._transit_s(status))

    @property
    def tick_age_s(self) -> float | None:
        return liveness.tick_age_s(self.status) if self.status else None

    @property
    def is_live(self) -> bool:
        return self.status is not None and liveness.is_live(self.status)

    def banner(self, last_ts: int | None = None) -> Banner:
        """`last_ts` is the latest signal's time."""
        status = self.status
        if self.heard_at is None:
            return Banner("NO ENGINE", f"waiting for {self.address}", "warn", voids=True)
        if status and status.finished:
            return Banner("ENDED", "the ticks have run out, and these are the last numbers", "warn")
        if (silence_s := self.clock() - self.heard_at) > self.patience_s:
            detail = f"no heartbeat for {duration_text(silence_s)}; retrying {self.address}"
            return Banner("ENGINE LOST", detail, "bad", voids=True)
        if status is None:
            return Banner("CONNECTING", "waiting for a heartbeat", "warn")
        # Against the quickest heartbeat so far, so that the two machines' clocks need not agree.
        if self.is_live and (queued_s := self._transit_s(status) - self._least_transit_s) > liveness.DELAY_S:
            return Banner("BEHIND", f"this view is {duration_text(queued_s)} behind", "bad", voids=True)
        silence = "a long time" if self.tick_age_s is None else duration_text(self.tick_age_s)
        return {
            "closed": CLOSED,
            "silent": Banner(FEED_SILENT, f"no tick for {silence}", "bad"),
            "waiting": Banner("WAITING", "the engine has had no tick since it started", "warn"),
            "replay": Banner("REPLAY", "recorded ticks", "plain"),
            "delayed": Banner("DELAYED", f"ticks arrive {duration_text(status.lag_s or 0)} late", "bad"),
            "live": Banner("LIVE", "", "good"),
        }[liveness.condition_of(status, last_ts)]

    def feed_health(self) -> str:
        """Counts, drops and the freshest feeds, as of the last heartbeat."""
        if (status := self.status) is None:
            return ""
        parts = [f"{status.ticks:,} ticks"]
        parts += [f"{n:,} {printable(reason).replace('_', ' ')}" for reason, n in status.drops.items() if n]
        if self.lost:
            parts.append(f"{self.lost:,} signals missed here")
        if status.lag_s is not None and status.lag_s <= liveness.REPLAY_LAG_S:
            parts.append(f"lag {status.lag_s:,.2f} s")
        since_s = self.clock() - self._status_at
        ages = sorted((f.last_tick_age_s, f.source) for f in status.feeds if f.last_tick_age_s is not None)
        feeds = [
            f"{printable(name) or 'single messages'} {duration_text(age + since_s)} ago"
            for age, name in ages[:_FEEDS_NAMED]
        ]
        if len(ages) > _FEEDS_NAMED:
            feeds.append(f"{len(ages) - _FEEDS_NAMED:,} more")
        return ", ".join(parts) + (f"; last from {', '.join(feeds)}" if feeds else "")

    def _transit_s(self, status: StatusSignal) -> float:
        return self._status_at - status.ts / SECOND
