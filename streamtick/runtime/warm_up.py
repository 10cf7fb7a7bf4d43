"""A warm-up runs past ticks through a pipeline, unpublished, so that its filters are ready for live ones."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from typing import Any

from streamtick.errors import InputError
from streamtick.runtime.checkpointer import Inputs
from streamtick.runtime.pipeline import Pipeline
from streamtick.runtime.pool import WorkerPool
from streamtick.ticks import TickBatch, without_symbols

log = logging.getLogger(__name__)

_TICKS_BETWEEN_WAITS = 1_024


class AwaitablePool(WorkerPool):
    """A pool that a warm-up can wait for. A live engine never waits, so history would outrun its fits."""

    _unfinished: tuple[Future[Any], ...] = ()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future = super().submit(function, *args, **kwargs)
        self._unfinished = (*(each for each in self._unfinished if not each.done()), future)
        return future

    def wait(self) -> None:
        wait(self._unfinished)


def warm_up(
    pipeline: Pipeline,
    history: Iterable[TickBatch],
    pool: AwaitablePool | None = None,
    record: Callable[[TickBatch], object] = len,
) -> None:
    """Process the history of the instruments that the engine lacks, giving it to `record` too."""
    engine = pipeline.engine
    known, ticks_before = set(engine.symbols), engine.ticks

    def take(batch: TickBatch) -> None:
        if not pipeline.step(lambda: Inputs(batch, engine.finished_fits(), {}, warm_up=True), any):
            raise InputError("the warm-up cannot go on without its journal")

    if known:
        log.info("--warm-up is not used for the %s instruments that --state has", f"{len(known):,}")
    for batch in history:
        batch = without_symbols(batch, known)
        record(batch)
        for start in range(0, len(batch), _TICKS_BETWEEN_WAITS):
            take(batch[start : start + _TICKS_BETWEEN_WAITS])
            if pool:
                pool.wait()
    take(TickBatch.from_messages([]))  # swaps in the last fits
    pipeline.checkpoint()
    log.info("warmed up on %s ticks", f"{engine.ticks - ticks_before:,}")
