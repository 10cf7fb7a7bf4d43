"""Write a Parquet file a frame at a time, on polars' own threads, while the caller makes the next frame."""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    import polars as pl

_ROWS_PER_GROUP = 25_000


@contextlib.contextmanager
def open_parquet(file: BinaryIO) -> Iterator[Callable[[pl.DataFrame], None]]:
    """Yield a function that adds a frame. There must be at least one, and all must have the same columns."""
    from polars.io.plugins import register_io_source

    waiting: queue.Queue[pl.DataFrame | None] = queue.Queue(1)
    written: Future[None] = Future()

    def frames(frame: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
        while frame is not None:
            yield frame
            frame = waiting.get()

    def sink() -> None:
        try:
            if (first := waiting.get()) is not None:
                source = register_io_source(lambda *_: frames(first), schema=first.schema)
                source.sink_parquet(file, compression="snappy", row_group_size=_ROWS_PER_GROUP)
            written.set_result(None)
        except BaseException as error:
            _, is_of_disk, cause = str(error).partition("underlying IO error: ")  # polars wraps some of them
            written.set_exception(OSError(cause) if is_of_disk else error)

    def hand_over(frame: pl.DataFrame | None) -> None:
        while not written.done():
            with contextlib.suppress(queue.Full):
                waiting.put(frame, timeout=0.1)
                break

    def add(frame: pl.DataFrame) -> None:
        hand_over(frame)
        if written.done():
            written.result()

    threading.Thread(target=sink, name="streamtick-parquet", daemon=True).start()
    try:
        yield add
    finally:
        hand_over(None)
        written.exception()
    written.result()
