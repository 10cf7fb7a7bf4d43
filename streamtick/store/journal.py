"""The journal is a write-ahead log of an engine's inputs. This module appends to it and reads it back."""

import logging
import os
import shutil
import threading
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamtick.errors import InputError
from streamtick.store import codec
from streamtick.store.directory import DAMAGED, JOURNAL, StateDirectory, sync_file
from streamtick.store.entries import Entry, Ticks
from streamtick.store.frames import Damage, has_frame_after, read_frames, write_frame
from streamtick.ticks import RECORD, TickBatch, packed

log = logging.getLogger(__name__)

_NOTHING = TickBatch.from_messages([])


class StoredEntry(NamedTuple):
    position: int
    entry: Entry
    batch: TickBatch
    path: Path
    offset: int


class JournalReader:
    """The entries from the start of one file on. It changes nothing, so an engine may be writing meanwhile.

    Attributes:
        position: How far it has come.
        size: The bytes read.
        torn: Set if the journal ends in an unfinished entry. Damage with entries after it is raised instead.
    """

    def __init__(self, directory: StateDirectory, position: int) -> None:
        self.position, self.size = position, 0
        self.torn: Damage | None = None
        self._directory = directory
        self._starts = [start for start in directory.positions(JOURNAL) if start >= position]
        self.total_size = sum(directory.file(JOURNAL, start).stat().st_size for start in self._starts)

    def __iter__(self) -> Iterator[StoredEntry]:
        for start in self._starts:
            path = self._directory.file(JOURNAL, start)
            if start != self.position:
                if start > self.position and self._is_unwritten(self.position):
                    return
                raise InputError(f"the journal breaks off at entry {self.position}, and goes on in {path}")
            size = path.stat().st_size  # what an engine adds meanwhile is no sign of damage
            try:
                yield from self._read(path)
            except Damage as damage:
                if has_frame_after(path, damage.offset, size) or not self._is_unwritten(start):
                    raise
                self.torn = damage
                return

    def cut(self) -> None:
        """Once all is read, make the journal end with its last whole entry, and keep what is cut off."""
        if self.torn:
            path, offset = self.torn.path, self.torn.offset
            kept = path.with_name(f"{path.name}.{time.time_ns()}{DAMAGED}")
            with path.open("r+b") as file, kept.open("wb") as copy:
                file.seek(offset)
                shutil.copyfileobj(file, copy)
                file.truncate(offset)
                cut = f"{copy.tell():,} bytes off {path}"
            log.warning("the journal's last entry is torn: cut %s, and kept them in %s", cut, kept.name)
        for start in self._starts:
            if start > self.position:
                self._directory.file(JOURNAL, start).unlink()

    def _is_unwritten(self, position: int) -> bool:
        """Whether the files after this position hold nothing. A power cut can leave such a one."""
        later = (self._directory.file(JOURNAL, start) for start in self._starts if start > position)
        return not any(has_frame_after(path, -1) for path in later)

    def _read(self, path: Path) -> Iterator[StoredEntry]:
        symbols: tuple[str, ...] = ()
        for frame in read_frames(path, self.position):
            try:
                entry: Entry = codec.decode(frame.head, Entry)
                if isinstance(entry, Ticks) and entry.symbols is not None:
                    symbols = entry.symbols
                batch = TickBatch(symbols, frame.body.view(RECORD))
            except ValueError as error:
                # Its checksum is right, so it is not torn.
                raise InputError(f"cannot read the entry at byte {frame.offset} of {path}: {error}") from None
            self.position += 1
            self.size += frame.end - frame.offset
            yield StoredEntry(self.position - 1, entry, batch, path, frame.offset)


class Journal:
    """The writing end. An entry outlives the process once it is appended, and the machine once it is synced.

    Args:
        directory: Locked by the caller.
        position: Where the journal ends.
        sync_s: The time between syncs, which a thread makes. With zero, `append` syncs its ticks itself.
    """

    def __init__(self, directory: StateDirectory, position: int, sync_s: float) -> None:
        self.position = position
        self.written = 0
        self._directory, self._sync_s = directory, sync_s
        self._files: deque[int] = deque()  # those not yet synced in full, and last the one in use
        self._symbols: tuple[str, ...] | None = None
        self._open(max(directory.positions(JOURNAL), default=position))
        self._synced, self._named = -1, False
        self._syncing, self._closed = threading.Lock(), threading.Event()
        self._failure: OSError | None = None
        self._thread = threading.Thread(target=self._keep_syncing, name="streamtick-sync", daemon=True)
        self._thread.start()

    def append(self, entry: Entry, batch: TickBatch = _NOTHING) -> None:
        """Write one entry. After an OSError the journal is as it was, and the entry may be tried again."""
        self._check_disk()
        if isinstance(entry, Ticks):
            entry.symbols = None if batch.symbols == self._symbols else batch.symbols
        try:
            size = write_frame(self._files[-1], self.position, codec.encode(entry), packed(batch))
        except OSError:
            try:
                os.ftruncate(self._files[-1], self._length)
            except OSError as error:
                self._failure = error
            raise
        self.position += 1
        self.written += size
        self._length += size
        if isinstance(entry, Ticks):
            self._symbols = batch.symbols
            if not self._sync_s and not entry.warm_up:
                self.sync()

    def roll(self) -> None:
        """Start a new file, so that a checkpoint can start with it."""
        if self._start != self.position:
            self._open(self.position)

    def sync(self) -> None:
        """Flush to the disk, from any thread. A failure is final, since the system may have dropped data."""
        with self._syncing:
            position, files = self.position, self._files.copy()
            try:
                if position != self._synced or len(files) > 1:
                    for descriptor in files:
                        sync_file(descriptor)
                if len(files) > 1 or not self._named:
                    self._directory.sync()
            except OSError as error:
                self._failure = error
            self._check_disk()
            self._synced, self._named = position, True
            for _ in range(len(files) - 1):
                os.close(self._files.popleft())

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        try:
            self.sync()
        finally:
            while self._files:
                os.close(self._files.pop())

    def _open(self, start: int) -> None:
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
        self._files.append(os.open(self._directory.file(JOURNAL, start), flags, 0o600))
        self._start, self._length = start, os.fstat(self._files[-1]).st_size
        self._symbols = None

    def _check_disk(self) -> None:
        if self._failure:
            raise InputError(f"the disk under {self._directory.path} has failed: {self._failure.strerror}")

    def _keep_syncing(self) -> None:
        while not self._closed.wait(self._sync_s or 1.0):
            try:
                self.sync()
            except InputError:
                return  # the next append raises it
