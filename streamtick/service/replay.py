"""Recorded ticks through the engine, reproducibly and without losing a signal."""

from collections.abc import Iterable, Iterator

from streamtick.engine.engine import Engine
from streamtick.service.engines import in_slices, log_refusals
from streamtick.signals import Signal
from streamtick.ticks import TickBatch


def replay(engine: Engine, batches: Iterable[TickBatch]) -> Iterator[list[Signal]]:
    """The signals of each batch, or of each part of a long one."""
    for batch in batches:
        for signals in in_slices(engine, batch):
            log_refusals(signals)
            yield list(signals)
