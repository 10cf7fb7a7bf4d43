"""This adapter plays recorded tick files as if they were a live feed."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamtick.ingest.pacing import paced
from streamtick.readers import ReadOptions, TickStream, read_ticks
from streamtick.ticks import TickBatch

log = logging.getLogger(__name__)


def play(
    *files: Annotated[Path, Parameter(required=True)],
    speed: float | None = None,
    reading: Annotated[ReadOptions | None, Parameter(name="*", group="Reading")] = None,
) -> Iterable[TickBatch]:
    """Send the ticks of files, merged in time order.

    Args:
        files: Tick files, folders or globs, or - for standard input.
        speed: Times real time. By default, as fast as the engine takes them.

    Examples:
        streamtick feed file ticks.csv --speed 60
    """
    stream = read_ticks(files, **asdict(reading or ReadOptions()))
    if speed is None:
        log.info('without --speed the ticks outrun the refits. "replay --publish" waits for them')
    return stream if speed is None else _Playing(stream, speed)


class _Playing:
    """A paced stream that can say how far it has come, though one batch may take minutes to play."""

    def __init__(self, stream: TickStream, speed: float) -> None:
        self.progress = 0.0
        self._stream = stream
        self._step = 0.0
        self._slices = paced(self._batches(), speed)

    def __iter__(self) -> Iterator[TickBatch]:
        for part in self._slices:
            self.progress += self._step * len(part)
            yield part

    def _batches(self) -> Iterator[TickBatch]:
        loading: float | None = None  # the stream counts that as progress, but it is no part of the playing
        for batch in self._stream:
            loading = self._stream.progress if loading is None else loading
            at_its_end = (self._stream.progress - loading) / (1 - loading)
            self._step = (at_its_end - self.progress) / max(len(batch), 1)
            yield batch
