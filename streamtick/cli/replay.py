"""``streamtick replay`` turns tick files, or a state directory, into signals."""

import contextlib
import logging
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from streamtick.cli.console import stdout, with_progress
from streamtick.cli.options import EngineFlags, EngineOptions, Files, ReadingFlags, read_with_settings
from streamtick.cli.serving import AccessFlags, AccessOptions
from streamtick.cli.webhook import WebhookFlags, WebhookOptions
from streamtick.errors import InputError
from streamtick.export.drafts import STANDARD_OUTPUT
from streamtick.export.signal_files import Batch, ending_of, open_output, open_table
from streamtick.ingest.pacing import paced
from streamtick.ingest.streams import Measured
from streamtick.readers import ReadOptions
from streamtick.runtime.inputs import prepare
from streamtick.runtime.pool import WorkerPool, open_pool
from streamtick.store.directory import is_state_directory

log = logging.getLogger(__name__)


def replay(
    *files: Files,
    out: Annotated[Path | None, Parameter(allow_leading_hyphen=True)] = None,
    publish: str | None = None,
    speed: float | None = None,
    tidy: bool = False,
    unit: Literal["price", "ticks"] = "price",
    reading: ReadingFlags = None,
    engine: EngineFlags = None,
    access: AccessFlags = None,
    alerts: WebhookFlags = None,
) -> None:
    """Turn files of ticks or bars into signals. At a terminal, or without --out, ends with a summary.

    Args:
        files: Files of ticks or bars, folders or globs, or - for standard input. Or a directory from
            "run --state" or "cluster", to derive again what was published.
        out: Write the signals to a .jsonl, .csv or .parquet file, or as JSON lines to standard output (-).
        publish: Publish them on this address, starting when a subscriber arrives and losing none.
        speed: Times real time. By default, as fast as possible.
        tidy: Write one plain table in place of the signals: a row for each VaR, in the price's units, beside
            what then happened. Without --out, it is CSV on standard output.
        unit: Of each instrument's VaR in the summary. Basis points stand beside it, and a book is in money.

    Examples:
        # The latest VaR, the breaches and the alerts
        streamtick replay ticks.csv
        # Each five-minute VaR beside what then happened, as a table
        streamtick replay ticks.csv --horizon 5m --tidy --out risk.csv
        # A book with a limit, and every signal in a file
        streamtick replay ticks.csv --positions book.csv \\
            --book-var-limit 5000 --out signals.parquet
    """
    reading, access = reading or ReadOptions(), access or AccessOptions()
    if not publish and access != AccessOptions():
        raise InputError("--keys and --insecure say who may subscribe, so they need --publish")
    is_state = any(map(is_state_directory, files))
    if is_state and (len(files) > 1 or reading != ReadOptions() or engine not in (None, EngineOptions())):
        raise InputError("a state directory is replayed alone, and with the settings that it holds")
    if tidy and not out:
        out = STANDARD_OUTPUT
    if out and out != STANDARD_OUTPUT:
        ending_of(out)
    has_summary = not out or (out != STANDARD_OUTPUT and stdout.is_terminal)
    count = 0
    with contextlib.ExitStack() as stack:
        # First, so that the outputs are complete before its last alerts are waited for.
        courier = stack.enter_context((alerts or WebhookOptions()).courier(lossless=True))
        source: Measured
        if is_state:
            from streamtick.cluster.audit import open_trail
            from streamtick.runtime.audit import widest_config

            source = trail = open_trail(files[0])
            config, inputs = widest_config(trail.starts()), []
            hours, has_books = config.hours, trail.has_books
        else:
            read, config = read_with_settings(files, reading, engine)
            # Before the files, so that its workers load while they are read.
            pool = stack.enter_context(open_pool(config, partial(WorkerPool, is_urgent=True)))
            stream = read()
            hours, inputs = config.hours, list(stream.paths)
            ticks, config = prepare(stream, config)
            has_books = config.has_books or stream.has_positions
            source, batches = ticks, paced(ticks, speed)
        # The outputs are opened before the engine loads, so that a bad path or address is reported at once.
        as_table = partial(_tabulate, has_books=has_books)
        write = stack.enter_context(open_output(out, config, inputs, as_table)) if out and not tidy else None
        write_table = stack.enter_context(open_table(out, inputs)) if out and tidy else None
        if publish:
            from streamtick.wire.publisher import Publisher

            publisher = stack.enter_context(Publisher(publish, lossless=True, access=access.to_access()))

        from streamtick.engine.engine import Engine
        from streamtick.notebook import tidy as tables
        from streamtick.notebook.recorder import Recorder
        from streamtick.runtime import replay as runtime

        recorder, zone = Recorder(keeps_all=tidy), tables.zone_of(reading.tz, hours and hours.zone)
        running = [] if is_state else [Engine(config, pool)]
        turns: Iterable[Any] = (
            trail.signals(speed) if is_state else runtime.signal_batches(running[0], batches)
        )
        if tidy or has_summary:
            turns = recorder.follow(turns, *running)
        if courier:
            turns = courier.follow(turns)
        turns = stack.enter_context(contextlib.closing(with_progress(turns, source, "replaying")))
        if publish:
            from streamtick.service.agenda import Agenda
            from streamtick.service.heartbeat import broadcast, totals_of

            turns = broadcast(
                map(list, turns), publisher, lambda: totals_of(*(running or trail.engines)), Agenda(config)
            )
        for signals in turns:
            count += len(signals)
            if write:
                write(signals)
        if write_table:
            count = write_table(tables.risk_tables(recorder.tails(), config, zone))
    if running:
        runtime.log_counts(running[0])
    if out:
        log.info("wrote %s %s to %s", f"{count:,}", "rows" if tidy else "signals", out)
    if has_summary:
        from streamtick.notebook.summary import Summary

        stdout.print(Summary(recorder, config, zone, unit))


def _tabulate(batches: Sequence[Batch], *, has_books: bool) -> Any:
    from streamtick.engine.output.batch import tabulate

    return tabulate(batches, has_books=has_books)
