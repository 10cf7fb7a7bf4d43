"""A server whose filters have seen a history, and been fitted to it, before its first live tick."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any

from streamtick.cli.console import with_progress
from streamtick.cli.relay.history import History
from streamtick.cli.relay.recorder import Recorder
from streamtick.cli.serving import ServiceOptions, serving
from streamtick.config import Config
from streamtick.feeding import without_symbols
from streamtick.service.pool import WorkerPool, open_pool
from streamtick.service.server import Server
from streamtick.ticks import TickBatch
from streamtick.wire.access import Access
from streamtick.wire.addresses import ANY_LOCAL_PORT

log = logging.getLogger(__name__)

_TICKS_BETWEEN_WAITS = 1_024


class _AwaitablePool(WorkerPool):
    """A live engine never waits for a fit, so history would race past them all."""

    _unfinished: tuple[Future[Any], ...] = ()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future = super().submit(function, *args, **kwargs)
        self._unfinished = (*(each for each in self._unfinished if not each.done()), future)
        return future

    def wait(self) -> None:
        wait(self._unfinished)


@contextlib.contextmanager
def open_warmed_server(
    config: Config,
    publish: str,
    history: History,
    recorder: Recorder,
    options: ServiceOptions,
    access: Access,
) -> Iterator[Server]:
    """An instrument that the state directory already has is left as it is."""
    with (
        open_pool(config, _AwaitablePool) as pool,
        serving(config, ANY_LOCAL_PORT, publish, options, access, pool) as server,
    ):
        known, ticks_before = set(server.engine.symbols), server.engine.ticks
        if known:
            log.info("--warm-up is not used for the %s instruments that --state has", f"{len(known):,}")
        with contextlib.closing(with_progress(history, history.stream, "warming up")) as batches:
            for batch in batches:
                batch = without_symbols(batch, known)
                recorder.write(batch)  # or a replay of the recording would start cold
                for start in range(0, len(batch), _TICKS_BETWEEN_WAITS):
                    server.warm_up(batch[start : start + _TICKS_BETWEEN_WAITS])
                    if pool:
                        pool.wait()
        server.warm_up(TickBatch.from_messages([]))  # takes in the last fits
        server.publisher.remember(server.engine.alerts)  # they still stand, and will not be raised again
        server.checkpoint()
        log.info("warmed up on %s ticks", f"{server.engine.ticks - ticks_before:,}")
        yield server
