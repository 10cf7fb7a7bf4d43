"""This module reads the series to fit: a column of numbers, or what the engine would observe in ticks."""

import contextlib
import logging
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamtick.config import Config, nanoseconds
from streamtick.config.checks import MOST_IN_A_WINDOW
from streamtick.errors import InputError
from streamtick.models.checks import Floats
from streamtick.models.estimation.fit import Sampling
from streamtick.readers import ReadOptions, TickStream, read_ticks
from streamtick.readers.files.archives import sources_in
from streamtick.readers.files.finding import STDIN, find_files
from streamtick.readers.series import Column, read_column
from streamtick.series.catalogue import OBSERVER, Options, default_bar, model_class
from streamtick.ticks import TickBatch
from streamtick.wording import listed

log = logging.getLogger(__name__)

Progress = Callable[[TickStream], Iterable[TickBatch]]


class Series(NamedTuple):
    values: Floats
    description: str
    options: Options
    """What a fit needs to know about it."""
    paths: Sequence[Path]
    column: Column | None = None
    sampling: Sampling | None = None


def read_series(
    files: Sequence[Path],
    name: str,
    column: str | None,
    reading: ReadOptions,
    config: Config,
    bar: str | None,
    progress: Progress = iter,
) -> Series:
    """Read the series for the model of this name. The ticks pass through `progress` as they are read."""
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
            if states_ticks or not str(error).startswith(tuple(source.label for source in sources)):
                raise
            raise InputError(f"{error}. If it holds a series and not ticks, give --column") from None
        return _from_ticks(stream, name, config, bar, progress)


@contextlib.contextmanager
def _rereadable(files: Sequence[Path]) -> Iterator[list[Path]]:
    """Pipes are copied, since one is read first as a column and then as ticks."""
    with tempfile.TemporaryDirectory() as folder:
        names = list(files)
        for at, file in enumerate(files):
            is_stdin = str(file) == STDIN
            if is_stdin and (sys.stdin is None or sys.stdin.isatty()):
                raise InputError("standard input: nothing is piped in")
            if is_stdin or file.is_fifo():
                names[at] = Path(folder, "stdin" if is_stdin else file.name)
                with names[at].open("wb") as copy, sys.stdin.buffer if is_stdin else file.open("rb") as pipe:
                    shutil.copyfileobj(pipe, copy)
        try:
            yield names
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from None


def _from_ticks(stream: TickStream, name: str, config: Config, bar: str | None, progress: Progress) -> Series:
    model = model_class(name)
    kind = OBSERVER[model.observes]
    symbols = next(iter(stream)).symbols
    if len(symbols) != 1:
        raise InputError(f"a fit is of one instrument: choose one of {listed(sorted(symbols))} with --symbol")
    own = config.for_symbol(symbols[0])
    if bar is not None:
        nanoseconds(bar, "--bar")  # or the message would name a setting
        if kind == "price" and own.clock == "tick":
            raise InputError("--bar is of no use on the tick clock, which takes a move on every trade")
    # Only the series is wanted of the engine, and a seasonal profile would refuse some bars.
    changes: Options = {f"{kind}_bar": bar or default_bar(name, own), "activity_seasonal": False}
    own = replace(own, refit=False, horizons=(), params=(), symbols={}, **changes)
    if own.hours:
        stream.require_zone("a session" if own.session else "a calendar")
    values, bar_s, tick_size = observations(stream, own, kind, progress)
    if not (len(values) and tick_size):
        lack = "sound quotes" if kind == "spread" else "prices"
        raise InputError(f"{symbols[0]} has no {lack} that span a bar" + " in its session" * bool(own.hours))
    options = model.options_for_ticks(values, bar_s)
    clock = f"every {bar_s:g} s" if bar_s else "tick by tick"
    description = f"the {model.observes}s of {symbols[0]} {clock}, with a tick size of {tick_size:g}"
    return Series(values, description, options, stream.paths, sampling=Sampling(bar_s, tick_size))


def observations(
    stream: TickStream, config: Config, kind: str, progress: Progress = iter
) -> tuple[Floats, float | None, float | None]:
    """One instrument's series as the engine's refits see it, its bar in seconds, and its tick size."""
    from streamtick.engine.engine import Engine

    whole_window: Options = {f"{kind}_window": MOST_IN_A_WINDOW}
    engine = Engine(replace(config, **whole_window))
    for batch in progress(stream):
        engine.process(batch)
    instrument = engine[engine.symbols[0]]
    values = instrument.window(kind)
    if len(values) == MOST_IN_A_WINDOW:
        log.warning("only the last %s observations are fitted", f"{MOST_IN_A_WINDOW:,}")
    return values.astype(np.float64), config.bar_s(kind), instrument.tick_size
