"""This module writes signals as JSON lines, CSV or Parquet, for ``--out``."""

from __future__ import annotations

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Protocol

import msgspec

from streamtick.config import Config
from streamtick.errors import InputError
from streamtick.export.drafts import STANDARD_OUTPUT, draft_of
from streamtick.export.parquet import open_parquet
from streamtick.signals import Signal

if TYPE_CHECKING:
    import polars as pl


class Batch(Protocol):
    """A `SignalBatch`, or a list of signals."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Signal]: ...


Tabulate = Callable[[Sequence[Batch]], Callable[[], "pl.DataFrame"]]

_FORMATS = (".jsonl", ".csv", ".parquet")
_ROWS_PER_FRAME = 25_000
_TIME = "%Y-%m-%dT%H:%M:%S%.f%:z"
_encode_lines = msgspec.json.Encoder().encode_lines


def ending_of(path: Path) -> str:
    """The format that a file's name asks for."""
    if (ending := path.suffix.lower()) not in _FORMATS:
        raise InputError(f"--out must end in {', '.join(_FORMATS)}, or be - for standard output, got {path}")
    return ending


@contextlib.contextmanager
def open_table(path: Path, inputs: Sequence[Path]) -> Iterator[Callable[[Iterable[pl.DataFrame]], int]]:
    """Yield a function that writes one flat table in parts, and counts its rows. ``-`` gets CSV."""

    def write(parts: Iterable[pl.DataFrame]) -> int:
        count = 0
        for part in parts:
            for first in range(0, max(part.height, 1), 10 * _ROWS_PER_FRAME):
                rows = part[first : first + 10 * _ROWS_PER_FRAME]
                if ending == ".parquet":
                    add_part(rows)
                else:
                    file.write(
                        (
                            _as_csv(rows, has_header=not count) if ending == ".csv" else rows.write_ndjson()
                        ).encode()
                    )
                count += rows.height
        file.flush()
        return count

    with contextlib.ExitStack() as stack:
        ending, file = ".csv", sys.stdout.buffer
        if path != STANDARD_OUTPUT:
            ending, draft = ending_of(path), stack.enter_context(draft_of(path, inputs, "--out"))
            file = stack.enter_context(draft.open("wb"))
        if ending == ".parquet":
            add_part = stack.enter_context(open_parquet(file))
        yield write


@contextlib.contextmanager
def open_output(
    path: Path, config: Config, inputs: Sequence[Path], tabulate: Tabulate
) -> Iterator[Callable[[Batch], object]]:
    """Yield a function that writes signals to the file, in the format that its suffix names."""
    if path == STANDARD_OUTPUT:
        yield lambda signals: (sys.stdout.buffer.write(_encode_lines(signals)), sys.stdout.buffer.flush())
        return
    ending = ending_of(path)
    with draft_of(path, inputs, "--out") as draft, draft.open("wb") as file:
        if ending == ".jsonl":
            yield lambda signals: file.write(_encode_lines(signals))
        elif ending == ".csv":
            with _in_frames(tabulate, lambda frame: _append_csv(frame, file, config)) as write:
                yield write
        else:
            with open_parquet(file) as add, _in_frames(tabulate, add) as write:
                yield write


@contextlib.contextmanager
def _in_frames(
    tabulate: Tabulate, take: Callable[[pl.DataFrame], object]
) -> Iterator[Callable[[Batch], None]]:
    """Gather signals into frames, which a thread makes and takes while the engine goes on.

    The last is passed on even if empty, so there is always a header.
    """
    waiting: list[Batch] = []
    under_way: deque[Future[object]] = deque()
    count = 0

    def pass_on(most_under_way: int) -> None:
        make = tabulate(waiting)
        waiting.clear()
        under_way.append(thread.submit(lambda: take(make())))
        while len(under_way) > most_under_way:
            under_way.popleft().result()

    def write(signals: Batch) -> None:
        nonlocal count
        waiting.append(signals)
        count += len(signals)
        if count >= _ROWS_PER_FRAME:
            count = 0
            pass_on(2)

    with ThreadPoolExecutor(1, "streamtick-frames") as thread:
        yield write
        pass_on(0)


def _append_csv(frame: pl.DataFrame, file: BinaryIO, config: Config) -> None:
    from streamtick.export.flatten import flatten

    file.write(_as_csv(flatten(frame, config), has_header=file.tell() == 0).encode())


def _as_csv(frame: pl.DataFrame, *, has_header: bool) -> str:
    symbols = frame["symbol"].str.replace(
        r"^(\s*[=+\-@])", "'${1}"
    )  # or a spreadsheet would run it as a formula
    return frame.with_columns(symbols).write_csv(include_header=has_header, datetime_format=_TIME)
