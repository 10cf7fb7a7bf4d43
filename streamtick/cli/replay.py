"""``streamtick replay`` turns tick files, or a state directory, into signals."""

import contextlib
import logging
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamtick.cli.console import stdout, with_progress
from streamtick.cli.options import EngineFlags, EngineOptions, Files, ReadingFlags, open_ticks
from streamtick.cli.serving import AccessFlags, AccessOptions
from streamtick.dashboard.board import Board
from streamtick.errors import InputError
from streamtick.export.signal_files import open_output
from streamtick.ingest.pacing import paced
from streamtick.ingest.streams import Measured
from streamtick.readers import ReadOptions
from streamtick.runtime.pool import WorkerPool, open_pool
from streamtick.store.directory import is_state_directory

log = logging.getLogger(__name__)


def replay(
    *files: Files,
    out: Annotated[Path | None, Parameter(allow_leading_hyphen=True)] = None,
    publish: str | None = None,
    speed: float | None = None,
    reading: ReadingFlags = None,
    engine: EngineFlags = None,
    access: AccessFlags = None,
) -> None:
    """Turn tick files into signals. Without --out, ends with a summary of each instrument.

    Args:
        files: Tick files, folders or globs, or - for standard input. Or a directory from "run --state" or
            "cluster", to derive again what was published.
        out: Write the signals to a .jsonl, .csv or .parquet file, or as JSON lines to standard output (-).
        publish: Publish them on this address, starting when a subscriber arrives and losing none.
        speed: Times real time. By default, as fast as possible.
    """
    reading, access = reading or ReadOptions(), access or AccessOptions()
    if not publish and access != AccessOptions():
        raise InputError("--keys and --insecure say who may subscribe, so they need --publish")
    is_state = any(map(is_state_directory, files))
    if is_state and (len(files) > 1 or reading != ReadOptions() or engine not in (None, EngineOptions())):
        raise InputError("a state directory is replayed alone, and with the settings that it holds")
    board, count = Board(), 0
    with contextlib.ExitStack() as stack:
        source: Measured
        if is_state:
            from streamtick.cluster.audit import open_trail
            from streamtick.runtime.audit import widest_config

            source = trail = open_trail(files[0])
            config, inputs = widest_config(trail.starts()), []
        else:
            config = (engine or EngineOptions()).to_config(reading.tick_size, reading)
            pool = stack.enter_context(open_pool(config, WorkerPool))  # first, since its start is the longest
            source = stream = open_ticks(files, reading, config)
            batches, inputs = paced(stream, speed), list(stream.paths)
        # The outputs are opened before the engine loads, so that a bad path or address is reported at once.
        write = stack.enter_context(open_output(out, config, inputs)) if out else board.add
        if publish:
            from streamtick.wire.publisher import Publisher

            publisher = stack.enter_context(Publisher(publish, lossless=True, access=access.to_access()))

        from streamtick.engine.engine import Engine
        from streamtick.runtime import replay as runtime

        running = [] if is_state else [Engine(config, pool)]
        turns = trail.signals(speed) if is_state else runtime.replay(running[0], batches)
        turns = stack.enter_context(contextlib.closing(with_progress(turns, source, "replaying")))
        if publish:
            from streamtick.service.heartbeat import broadcast, totals_of

            turns = broadcast(turns, publisher, lambda: totals_of(*(running or trail.engines)))
        for signals in turns:
            count += len(signals)
            write(signals)
    if running:
        runtime.log_counts(running[0])
    if out:
        log.info("wrote %s signals to %s", f"{count:,}", out)
    else:
        from streamtick.dashboard.summary import summary

        stdout.print(summary(board))
