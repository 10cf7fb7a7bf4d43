"""The subscribers of a replay, who must miss neither its start nor its end."""

import contextlib
import logging
from collections.abc import Iterator

from streamtick.service.heartbeat import Counted, Heartbeat
from streamtick.wire.publisher import Publisher

log = logging.getLogger(__name__)

_WAIT_MS = 100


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
