"""A service, or a replay with subscribers, publishes a status signal once a second to show that it lives."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

from streamtick.engine.engine import Engine
from streamtick.service.agenda import Agenda
from streamtick.signals import Signal, StatusSignal
from streamtick.tally import Tally
from streamtick.ticks import SECOND
from streamtick.wire.ingress import Ingress
from streamtick.wire.liveness import REPLAY_LAG_S
from streamtick.wire.publisher import Publisher

log = logging.getLogger(__name__)

INTERVAL_S = 1.0
_WAIT_MS = 100


class Totals(NamedTuple):
    """What one or more engines have taken and dropped."""

    instruments: int
    ticks: int
    drops: dict[str, int]


def totals_of(*engines: Engine) -> Totals:
    drops: Counter[str] = Counter()
    for engine in engines:
        drops.update(engine.drops)
    return Totals(sum(len(each.symbols) for each in engines), sum(each.ticks for each in engines), drops)


class HeartbeatLog(Protocol):
    """Where the heartbeat's ``seq`` is saved: a checkpointer, or a cluster's ledger."""

    heartbeat: int

    def mark_published(self, heartbeat: int) -> bool: ...


class Heartbeat:
    """Without an ingress, as in a replay, it reports no feeds and no lag.

    With a journal its ``seq`` outlives a restart, and it falls silent while that cannot be written.
    `queued_s` gives how long ticks have been waiting for a shard.
    """

    def __init__(
        self,
        totals: Callable[[], Totals],
        publisher: Publisher,
        agenda: Agenda,
        ingress: Ingress | None = None,
        journal: HeartbeatLog | None = None,
        queued_s: Callable[[], float] = float,
    ) -> None:
        self.latest: StatusSignal | None = None
        self.replayed_to: int | None = None
        self._agenda = agenda
        self._totals, self._publisher, self._ingress, self._journal = totals, publisher, ingress, journal
        self._seq = journal.heartbeat if journal else 0
        self._due_at, self._queued_s = time.monotonic(), queued_s
        self._late = Tally(log, "late ticks dropped")

    @property
    def lag_s(self) -> float | None:
        """It includes the wait for a shard, or a subscriber could take a dead shard for a quiet market."""
        lag_s = self._ingress.lag_s if self._ingress else None
        return None if lag_s is None else lag_s + self._queued_s()

    def beat_if_due(self) -> None:
        now = time.monotonic()
        if now >= self._due_at:
            self._due_at = max(self._due_at, now - INTERVAL_S / 2) + INTERVAL_S
            self.beat()
        elif self.latest and self.latest.waiting and self._ingress and self._ingress.lag_s is not None:
            self.beat()  # the first tick shows whether the time is the present

    def status(self, *, finished: bool = False) -> StatusSignal:
        """What a heartbeat would say now."""
        totals, ingress = self._totals(), self._ingress
        return StatusSignal(
            symbol="",
            ts=time.time_ns(),
            seq=self._seq,
            instruments=totals.instruments,
            ticks=totals.ticks,
            feeds=ingress.feeds() if ingress else (),
            lag_s=self.lag_s,
            drops={**totals.drops, "bad_messages": ingress.bad_messages if ingress else 0},
            finished=finished,
            waiting=ingress is not None and ingress.lag_s is None,
            **self._agenda.fields(self._now()),
        )

    def beat(self, *, finished: bool = False) -> None:
        ingress, before = self._ingress, self.latest
        if self._journal and not self._journal.mark_published(self._seq + 1):
            return
        self._seq += 1
        self.latest = self.status(finished=finished)
        self._publisher.publish([self.latest])
        # Late ticks were acknowledged, so their sender cannot know that they were dropped.
        if ingress and before and (late := self.latest.drops["late"] - before.drops["late"]) > 0:
            self._late.add(late, "they are behind their instrument's time by more than max_late")
        self._late.report_if_due()

    def _now(self) -> int | None:
        """The wall clock, unless the ticks are recorded ones."""
        if self._ingress is None:
            return self.replayed_to
        lag_s = self._ingress.lag_s or 0
        return time.time_ns() - (round(lag_s * SECOND) if lag_s > REPLAY_LAG_S else 0)


def broadcast(
    turns: Iterable[list[Signal]], publisher: Publisher, totals: Callable[[], Totals], agenda: Agenda
) -> Iterator[list[Signal]]:
    """Pass a replay's signals through, publishing them. It waits for a subscriber, and announces the end."""
    log.info("waiting for a subscriber on %s", publisher.address)
    while not publisher.has_subscriber:
        publisher.welcome(_WAIT_MS)
    heartbeat = Heartbeat(totals, publisher, agenda)
    heartbeat.beat_if_due()
    for signals in turns:
        yield signals
        publisher.publish(signals)
        publisher.welcome()
        if signals:
            heartbeat.replayed_to = max(heartbeat.replayed_to or 0, signals[-1].ts)
        heartbeat.beat_if_due()
    heartbeat.beat(finished=True)
    publisher.drain()
    log.info("the replay has ended, and its subscribers have been told")
