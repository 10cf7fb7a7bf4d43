"""Signals as they leave the kernel: arrays, which become messages or objects only when someone asks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

from streamtick.engine.output.outbox import Chunk, Messages
from streamtick.registry import decode
from streamtick.signals import Message, RefitSignal, Signal, message_of

if TYPE_CHECKING:
    import polars as pl


class SignalBatch:
    """The signals that some ticks caused, in order. Iterate for objects, as often as you like."""

    __slots__ = ("_has_books", "_messages", "_parts", "readings")

    def __init__(
        self,
        parts: Sequence[Chunk | Signal],
        messages: Messages,
        has_books: bool = False,
        readings: Sequence[Any] = (),
    ) -> None:
        self._parts, self._messages, self._has_books = parts, messages, has_books
        self.readings = readings
        """In a shard, the answers to the polls among the ticks."""

    def __len__(self) -> int:
        return sum(part.signal_count if isinstance(part, Chunk) else 1 for part in self._parts)

    def __bool__(self) -> bool:
        return bool(self._parts or self.readings)

    def __iter__(self) -> Iterator[Signal]:
        for part in self._parts:
            if isinstance(part, Chunk):
                yield from (decode(frame) for _, frame in self._messages(part))
            else:
                yield part

    def __repr__(self) -> str:
        return f"<SignalBatch of {len(self)} signals>"

    @property
    def refits(self) -> list[RefitSignal]:
        """Those of that kind, at no cost for the rest."""
        return [part for part in self._parts if isinstance(part, RefitSignal)]

    @property
    def parts(self) -> Sequence[Chunk | Signal]:
        """The kernel's arrays, and between them the signals that were made as objects."""
        return self._parts

    def encoded(self) -> Iterator[Message]:
        """Each signal as it goes on the wire: its topic, and its map in MessagePack. No object is made."""
        for part in self._parts:
            if isinstance(part, Chunk):
                yield from self._messages(part)
            else:
                yield message_of(part)

    def to_polars(self, kind: str | None = None) -> pl.DataFrame:
        """A frame of one row a signal. Given a `kind`, such as ``price``, only its rows and columns."""
        return tabulate([self], kind, has_books=self._has_books)()


def tabulate(
    batches: Sequence[Any], kind: str | None = None, *, has_books: bool = False
) -> Callable[[], pl.DataFrame]:
    """A function that makes one frame of these batches, or lists of signals. Any thread may call it."""
    import polars as pl

    from streamtick.engine.output.columns import frame_of
    from streamtick.export.frames import to_frame

    makers: list[Callable[..., pl.DataFrame]] = []
    for messages, run in groupby(batches or [[]], lambda each: getattr(each, "_messages", None)):
        if messages:
            makers.append(partial(frame_of, [part for each in run for part in each.parts], messages.frozen()))
        else:
            makers.append(partial(to_frame, [signal for each in run for signal in each]))
    return lambda: pl.concat(make(kind, has_books=has_books) for make in makers)
