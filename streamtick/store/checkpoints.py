"""This module writes a checkpoint file in the background, a part at a time, and reads one back."""

import contextlib
import queue
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamtick.store import codec
from streamtick.store.directory import CHECKPOINT, DRAFT, StateDirectory, sync_file
from streamtick.store.entries import Closing, Opening, Part
from streamtick.store.frames import Damage, read_frames, write_frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MOST_PARTS_WAITING = 4
_FAST = 1


@dataclass(frozen=True)
class SavedPart:
    position: int
    compressed: bytes

    def content(self) -> dict[str, Any]:
        try:
            return codec.decode(zstd.decompress(self.compressed), dict[str, Any])
        except zstd.ZstdError as error:
            raise ValueError(str(error)) from None


def read_checkpoint(directory: StateDirectory, position: int) -> tuple[Opening, list[SavedPart]]:
    """Read a whole checkpoint. Raises `Damage` unless all of it is valid."""
    path = directory.file(CHECKPOINT, position)
    frames = list(read_frames(path, position))
    heads: list[Any] = [codec.decode(frame.head, Opening | Part | Closing) for frame in frames]
    if [type(head) for head in heads] != [Opening, *[Part] * (len(heads) - 2), Closing]:
        raise Damage(path, frames[-1].end if frames else 0, "it is cut short")
    parts = zip(heads[1:-1], frames[1:-1], strict=True)
    return heads[0], [SavedPart(head.position, frame.body.tobytes()) for head, frame in parts]


class CheckpointWriter:
    """One checkpoint. It appears whole or not at all.

    Args:
        directory: Locked by the caller.
        position: Where the journal stood at the opening.
        opening: What belongs to no one instrument.
        before: Called before it appears, to make the journal that it relies on as safe as itself.
        after: Called once it has appeared.

    Attributes:
        error: Why it failed, if it did.
        cost_s: The processor time that it took.
    """

    def __init__(
        self,
        directory: StateDirectory,
        position: int,
        opening: Opening,
        before: Callable[[], object],
        after: Callable[[], object],
    ) -> None:
        self.error: Exception | None = None
        self.cost_s = 0.0
        self._directory, self._position, self._before, self._after = directory, position, before, after
        self._waiting: queue.SimpleQueue[tuple[Part, object] | Closing | None] = queue.SimpleQueue()
        self._ended = threading.Event()
        threading.Thread(target=self._run, args=(opening,), name="streamtick-checkpoint", daemon=True).start()

    @property
    def has_capacity(self) -> bool:
        return self._waiting.qsize() < _MOST_PARTS_WAITING

    def add(self, position: int, content: object) -> None:
        """Queue one part for writing. The content must not change afterwards."""
        self._waiting.put((Part(position), content))

    def finish(self) -> None:
        self._waiting.put(Closing())

    def abandon(self) -> None:
        """Discard the checkpoint unless `finish` was called, and wait for the writing thread."""
        self._waiting.put(None)
        self._ended.wait()

    def has_ended(self, timeout_s: float | None = 0) -> bool:
        return self._ended.wait(timeout_s)

    def _run(self, opening: Opening) -> None:
        draft = self._directory.file(CHECKPOINT, self._position, DRAFT)
        try:
            draft.touch(0o600)
            with draft.open("wb", buffering=0) as file:
                is_whole = self._write(file.fileno(), opening)
            if is_whole:
                self._before()
                self._directory.commit(draft)
                self._after()
        except Exception as error:
            self.error = error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink(missing_ok=True)
            self.cost_s = time.thread_time()
            self._ended.set()

    def _write(self, descriptor: int, opening: Opening) -> bool:
        number = self._position  # so that a file under another's name is not believed
        write_frame(descriptor, number, codec.encode(opening))
        while isinstance(item := self._waiting.get(), tuple):
            number += 1
            part, content = item
            write_frame(descriptor, number, codec.encode(part), zstd.compress(codec.encode(content), _FAST))
        if item is not None:
            write_frame(descriptor, number + 1, codec.encode(item))
            sync_file(descriptor)
        return item is not None
