"""``streamtick replay``."""

import contextlib
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamtick.cli.options import EngineFlags, EngineOptions, Files, ReadingFlags, open_ticks
from streamtick.cli.output.playback import Playback
from streamtick.cli.serving import AccessFlags, AccessOptions
from streamtick.errors import InputError
from streamtick.pacing import paced
from streamtick.readers import ReadOptions
from streamtick.service.pool import WorkerPool, open_pool
from streamtick.store.directory import StateDirectory, is_state_directory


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
    playback = Playback(out, publish, access)
    if any(map(is_state_directory, files)):
        if len(files) > 1 or reading != ReadOptions() or engine not in (None, EngineOptions()):
            raise InputError("a state directory is replayed alone, and with the settings that it holds")
        _replay_state(files[0], speed, playback)
        return
    config = (engine or EngineOptions()).to_config(reading.tick_size)
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_pool(config, WorkerPool))  # first, since its start is the longest
        stream = open_ticks(files, reading, config)
        batches = paced(stream, speed)
        playback.open(stack, config, stream.paths)

        from streamtick.engine.engine import Engine
        from streamtick.service import replay as service
        from streamtick.service.engines import log_counts

        running = Engine(config, pool)
        playback.play(service.replay(running, batches), stream, running)
    log_counts(running)
    playback.report()


def _replay_state(folder: Path, speed: float | None, playback: Playback) -> None:
    from streamtick.cluster.audit import ClusterTrail
    from streamtick.service.audit import AuditTrail

    directory = StateDirectory(folder)
    trail = AuditTrail(directory) if directory.read_marker().cluster is None else ClusterTrail(folder)
    with contextlib.ExitStack() as stack:
        playback.open(stack, trail.widest_config(), ())
        playback.play(trail.signals(speed), trail, trail)
    playback.report()
