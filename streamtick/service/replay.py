"""Recorded ticks through the engine, reproducibly and without losing a signal."""

import contextlib
import logging
from collections.abc import Iterable, Iterator

from streamtick.engine.engine import Engine
from streamtick.service.engines import in_slices, log_refusals
from streamtick.service.heartbeat import Counted, Heartbeat
from streamtick.signals import Signal
from streamtick.ticks import TickBatch
from streamtick.wire.publisher import Publisher

log = logging.getLogger(__name__)

_WAIT_MS = 100


def replay(engine: Engine, batches: Iterable[TickBatch]) -> Iterator[list[Signal]]:
    """The signals of each batch, or of each part of a long one."""
    for batch in batches:
        for signals in in_slices(engine, batch):
            log_refusals(signals)
            yield list(signals)


@contextlib.contextmanager
def audience(engine: Counted, publisher: Publisher) -> Iterator[Heartbeat]:
    """Wait for a first subscriber. Afterwards announce the end, and wait until everything has been sent."""
    log.info("waiting for a subscriber on %s", publisher.address)
    while not publisher.has_subscriber:
        publisher.welcome(_WAIT_MS)
    heartbeat = Heartbeat(engine, publisher)
    heartbeat.beat_if_due()
    yield heartbeat
    heartbeat.beat(finished=True)
    publisher.drain()
    log.info("the replay has ended, and its subscribers have been told")
