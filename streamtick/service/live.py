"""``live`` runs a feed and a server in one process. Each has a thread, so neither waits for the other."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator

from streamtick.ingest.delivery import Delivery
from streamtick.service.interface import Service
from streamtick.ticks import TickBatch

_STEP_OF_STOPPING_S = 0.3


@contextlib.contextmanager
def running(
    server: Service, delivery: Delivery, batches: Iterable[TickBatch]
) -> Iterator[Callable[[], None]]:
    """Run both until the feed ends or the block is left. Yields a function that raises a thread's error."""
    stop_feed, stop_server, feed_ended = threading.Event(), threading.Event(), threading.Event()
    errors: list[Exception] = []

    def feed() -> None:
        for batch in batches:
            if stop_feed.is_set():
                return
            delivery.send(batch)
        delivery.break_off()
        if delivery.sender.flush():
            feed_ended.set()

    def serve() -> None:
        server.serve(until=lambda: feed_ended.is_set() or stop_server.is_set())
        if feed_ended.is_set():
            server.heartbeat.beat(finished=True)

    def guarded(work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            errors.append(error)

    def check() -> None:
        if errors:
            raise errors[0]

    serving, feeding = (threading.Thread(target=guarded, args=[work], daemon=True) for work in (serve, feed))
    serving.start()
    feeding.start()
    try:
        yield check
    finally:
        # In this order, so that all that was recorded has also been published.
        stop_feed.set()
        feeding.join(_STEP_OF_STOPPING_S)
        delivery.break_off()
        delivery.sender.flush(_STEP_OF_STOPPING_S)
        stop_server.set()
        serving.join()
