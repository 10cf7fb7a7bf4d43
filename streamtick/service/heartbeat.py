"""The status signal, once a second."""

import logging
import time
from collections.abc import Collection
from typing import Protocol

from streamtick.signals import FeedStatus, StatusSignal
from streamtick.tally import Tally
from streamtick.wire.publisher import Publisher

log = logging.getLogger(__name__)

INTERVAL_S = 1.0


class Counted(Protocol):
    """What a heartbeat needs of an engine."""

    @property
    def symbols(self) -> Collection[str]: ...
    @property
    def ticks(self) -> int: ...
    @property
    def drops(self) -> dict[str, int]: ...


class Fed(Protocol):
    """What it needs of an ingress."""

    @property
    def lag_s(self) -> float | None: ...
    @property
    def bad_messages(self) -> int: ...
    def feeds(self) -> tuple[FeedStatus, ...]: ...


class Remembering(Protocol):
    """What it needs of a keeper."""

    heartbeat: int

    def mark_published(self, heartbeat: int) -> bool: ...


class Heartbeat:
    """Without an ingress, as in a replay, it reports no feeds and no lag.

    With a keeper its ``seq`` outlives a restart, and it falls silent while the journal cannot be written.
    """

    def __init__(
        self,
        engine: Counted,
        publisher: Publisher,
        ingress: Fed | None = None,
        keeper: Remembering | None = None,
    ) -> None:
        self.latest: StatusSignal | None = None
        self._engine, self._publisher, self._ingress, self._keeper = engine, publisher, ingress, keeper
        self._seq = keeper.heartbeat if keeper else 0
        self._due_at = time.monotonic()
        self._late = Tally(log, "late ticks dropped")

    def beat_if_due(self) -> None:
        now = time.monotonic()
        if now >= self._due_at:
            self._due_at = max(self._due_at, now - INTERVAL_S / 2) + INTERVAL_S
            self.beat()

    def beat(self, *, finished: bool = False) -> None:
        engine, ingress, before = self._engine, self._ingress, self.latest
        if self._keeper and not self._keeper.mark_published(self._seq + 1):
            return
        self._seq += 1
        self.latest = StatusSignal(
            symbol="",
            ts=time.time_ns(),
            seq=self._seq,
            instruments=len(engine.symbols),
            ticks=engine.ticks,
            feeds=ingress.feeds() if ingress else (),
            lag_s=ingress.lag_s if ingress else None,
            drops={**engine.drops, "bad_messages": ingress.bad_messages if ingress else 0},
            finished=finished,
        )
        self._publisher.publish([self.latest])
        # They were acknowledged, so their sender cannot know.
        if ingress and before and (late := self.latest.drops["late"] - before.drops["late"]) > 0:
            self._late.add(late, "they are behind their instrument's time by more than max_late")
        self._late.report_if_due()
