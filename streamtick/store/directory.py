"""This module manages a state directory: its files' names, its version, its lock and its retention."""

import contextlib
import fcntl
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from streamtick.errors import InputError

FORMAT = 2
"""Raise it with any change that an earlier release would misread, and keep reading the earlier ones."""

JOURNAL, CHECKPOINT = "journal", "checkpoint"
DRAFT, DAMAGED = ".draft", ".damaged"

_MARKER, _LOCK = "streamtick-state.json", "lock"
_NAME = re.compile(rf"({JOURNAL}|{CHECKPOINT})-(\d{{16}})(\..+)?")
_NOT_CONTENT = {_LOCK, _MARKER + DRAFT, "lost+found"}


@dataclass(frozen=True)
class Durability:
    """Where an engine keeps its state, how safely and for how long."""

    path: Path
    sync_s: float = 1.0
    """The time between flushes to the disk. With zero, nothing is published or acknowledged before one."""
    retain_bytes: int = 4 * 10**9
    """The oldest files are deleted beyond this, but never those that recovery may need."""
    checkpoint_s: float = 300.0
    """The longest time between checkpoints, while ticks come."""


class Marker(msgspec.Struct, omit_defaults=True):
    format: int
    cluster: dict[str, Any] | None = None
    """If the states are in folders below, which ``streamtick.cluster`` knows how to find."""


def is_state_directory(path: Path) -> bool:
    return (path / _MARKER).is_file()


class StateDirectory:
    """A file's number is a *position*: how many journal entries came before it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def marker(self) -> Path:
        return self.path / _MARKER

    def file(self, kind: str, position: int, ending: str = "") -> Path:
        return self.path / f"{kind}-{position:016d}{ending}"

    def positions(self, kind: str) -> list[int]:
        return sorted(int(name[2]) for name in self._names() if name[1] == kind and not name[3])

    def read_marker(self) -> Marker:
        try:
            found = msgspec.json.decode(self.marker.read_bytes(), type=Marker)
        except (msgspec.MsgspecError, ValueError):
            found = Marker(0)
        if found.format < 1:
            raise InputError(
                f'{self.marker} is damaged: restore it. For "run" it reads like {{"format": {FORMAT}}}, '
                "but for a cluster it also lists the shards"
            )
        refuse_newer(self.path, "format", found.format, FORMAT)
        return found

    def write_marker(self, cluster: dict[str, Any] | None = None) -> None:
        draft = self.path / (_MARKER + DRAFT)
        with draft.open("wb") as file:  # buffered, or a short write would pass unnoticed
            file.write(msgspec.json.encode(Marker(FORMAT, cluster)) + b"\n")
            file.flush()
            sync_file(file.fileno())
        self.commit(draft)
        sync_folder(self.path.absolute().parent)

    def upgrade_marker(self) -> None:
        """Do this before writing to it, so that an earlier release refuses what it would misread."""
        if (found := self.read_marker()).format < FORMAT:
            self.write_marker(found.cluster)

    def check_format(self) -> None:
        if self.read_marker().cluster is not None:
            raise InputError(
                f'{self.path} holds the state of a cluster: open it with "streamtick cluster", '
                "which takes --shards 1 for a single engine"
            )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Be its only writer, creating it if need be. The lock goes with the process, however that ends."""
        with contextlib.ExitStack() as stack:
            try:
                self._check_usable()
                descriptor = os.open(self.path / _LOCK, os.O_RDWR | os.O_CREAT, 0o600)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not is_state_directory(self.path):
                    self.write_marker()
            except BlockingIOError:
                raise InputError(f"another engine is using {self.path}: each needs its own") from None
            except OSError as error:
                raise InputError(f"cannot keep the state in {self.path}: {error.strerror}") from None
            yield

    def commit(self, draft: Path) -> None:
        """Give a file that is already on the disk its real name."""
        draft.replace(draft.with_name(draft.name.removesuffix(DRAFT)))
        self.sync()

    def sync(self) -> None:
        sync_folder(self.path)

    def discard_drafts(self) -> None:
        for name in self._names():
            if name[3] == DRAFT:
                (self.path / name[0]).unlink()

    def size(self) -> int:
        return sum(size for _, _, size in self._files())

    def prune(self, retain_bytes: int) -> None:
        """Delete the oldest files until the rest fit, but keep two checkpoints and all that follows them."""
        files = self._files()
        excess = sum(size for _, _, size in files) - retain_bytes
        for oldest_kept in self.positions(CHECKPOINT)[:-1]:
            if excess <= 0:
                return
            while files[0][0] < oldest_kept:
                _, path, size = files.pop(0)
                path.unlink(missing_ok=True)
                excess -= size

    def _names(self) -> list[re.Match[str]]:
        return [match for path in self.path.iterdir() if (match := _NAME.fullmatch(path.name))]

    def _files(self) -> list[tuple[int, Path, int]]:
        """List each file's position, path and size. A checkpoint comes before the journal that it needs."""
        files = []
        for name in self._names():
            with contextlib.suppress(FileNotFoundError):
                files.append((int(name[2]), self.path / name[0], (self.path / name[0]).stat().st_size))
        return sorted(files)

    def _check_usable(self) -> None:
        if is_state_directory(self.path):
            self.check_format()
        elif not self.path.exists():
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        elif others := sorted({path.name for path in self.path.iterdir()} - _NOT_CONTENT):
            raise InputError(
                f"{self.path} holds {others[0]} but no {_MARKER}: the state needs a new or empty directory"
            )


def refuse_newer(path: Path, what: str, found: int, known: int) -> None:
    if found > known:
        raise InputError(
            f"{path} is in {what} {found}, from a newer streamtick. "
            f"This one reads up to {what} {known}: upgrade it, or use another directory"
        )


def sync_file(descriptor: int) -> None:
    """Wait until it would survive a power cut. On macOS, fsync stops at the drive's cache."""
    if full := getattr(fcntl, "F_FULLFSYNC", None):
        fcntl.fcntl(descriptor, full)
    else:
        os.fsync(descriptor)


def sync_folder(path: Path) -> None:
    with contextlib.suppress(PermissionError):  # a parent that we may not list
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
