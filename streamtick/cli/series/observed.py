"""The series that ``fit`` is given: a column of numbers, or what a filter of the engine would observe."""

from __future__ import annotations

import bisect
import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamtick.cli.console import with_progress
from streamtick.cli.series.catalogue import OBSERVED, Entry, Options
from streamtick.config import Config
from streamtick.errors import InputError
from streamtick.models.checks import Floats
from streamtick.readers import ReadOptions, TickStream, read_ticks
from streamtick.readers.files.archives import sources_in
from streamtick.readers.files.finding import STDIN, find_files
from streamtick.readers.series import Column, read_column
from streamtick.readers.wording import listed
from streamtick.signals import ActivitySignal, FilterName, PriceSignal, SpreadSignal
from streamtick.ticks import QUOTE, SECOND, TRADE


class Series(NamedTuple):
    values: Floats
    description: str
    options: Options
    """What a fit needs to know about it."""
    paths: Sequence[Path]
    column: Column | None = None


def read_series(
    files: Sequence[Path], entry: Entry, column: str | None, reading: ReadOptions, config: Config
) -> Series:
    with _rereadable(files) as names:
        paths = find_files(names)
        sources = [source for path in paths for source in sources_in(path)]
        states_ticks = column is None and (reading.columns or reading.format)
        found = None if states_ticks or not sources else read_column(sources[0], column, reading)
        if found is not None:
            if len(sources) > 1:
                raise InputError(f"a column of numbers must come from one file, got {len(sources)}")
            return Series(found.values, f"{found.name} in {sources[0].name.name}", {}, paths, found)
        try:
            stream = read_ticks(paths, **asdict(reading))
        except InputError as error:
            raise InputError(f"{error}. If it holds a series and not ticks, give --column") from None
        return _from_ticks(stream, entry, replace(config, refit=False))


@contextlib.contextmanager
def _rereadable(files: Sequence[Path]) -> Iterator[list[Path]]:
    """Pipes are copied, since one is read first as a column and then as ticks."""
    with tempfile.TemporaryDirectory() as folder:
        names = list(files)
        for at, file in enumerate(files):
            if str(file) == STDIN and sys.stdin.isatty():
                raise InputError("standard input: nothing is piped in")
            if str(file) == STDIN or file.is_fifo():
                names[at] = Path(folder, "stdin" if str(file) == STDIN else file.name)
                with (
                    names[at].open("wb") as copy,
                    file.open("rb") if str(file) != STDIN else sys.stdin.buffer as pipe,
                ):
                    shutil.copyfileobj(pipe, copy)
        try:
            yield names
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from None


def _from_ticks(stream: TickStream, entry: Entry, config: Config) -> Series:
    symbols = next(iter(stream)).symbols
    if len(symbols) != 1:
        raise InputError(f"a fit is of one instrument: choose one of {listed(sorted(symbols))} with --symbol")
    own = config.for_symbol(symbols[0])
    if own.session:
        stream.require_zone("a session")
    values, bar_s, tick_size = observations(stream, config, entry.filter)
    if not len(values):
        lack = "sound quotes" if entry.filter == "spread" else "prices"
        raise InputError(
            f"{symbols[0]} has no {lack} that span a bar" + " in its session" * bool(own.session)
        )
    options = dict(entry.on_ticks)
    if entry.filter == "spread":
        from streamtick.engine.kernel.spread import choose_grid

        floor, unit = choose_grid(values.astype(np.int64), 0, len(values))
        options |= {"dt": bar_s, "floor": floor, "unit": unit}
    clock = f"every {bar_s:g} s" if bar_s else "tick by tick"
    description = f"the {OBSERVED[entry.filter]}s of {symbols[0]} {clock}, with a tick size of {tick_size:g}"
    return Series(values, description, options, stream.paths)


def observations(
    stream: TickStream, config: Config, kind: FilterName
) -> tuple[Floats, float | None, float | None]:
    """One instrument's series as the engine's refits see it, its bar in seconds, and its tick size."""
    from streamtick.engine.engine import Engine

    engine, bar_s = Engine(config), None
    values: list[int] = []
    closes: list[int] = []
    times = np.zeros(1, np.int64)
    for batch in with_progress(stream, stream, "reading"):
        is_tick = np.isin(batch.records["kind"], (TRADE, QUOTE))
        times = np.append(times[-1], batch.records["ts"][is_tick])
        for signal in engine.process(batch):
            if not isinstance(signal, PriceSignal | ActivitySignal | SpreadSignal) or signal.kind != kind:
                continue
            bar_s = signal.bar_s
            if (value := getattr(signal, OBSERVED[kind])) is not None:
                values.append(value)
                closes.append(signal.ts)
            if signal.state == "stale" and bar_s:  # silence is not calm, so its bars are taken back
                last_tick = int(times[max(int(np.searchsorted(times, signal.ts)) - 1, 0)])
                kept = bisect.bisect_right(closes, last_tick + round(bar_s * SECOND))
                del values[kept:], closes[kept:]
    return np.array(values, np.float64), bar_s, engine[engine.symbols[0]].tick_size
