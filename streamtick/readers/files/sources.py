"""A source is a file's content as bytes that can be read more than once, even if it came from a pipe."""

import io
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any, Self


class Storage:
    """Bytes on disk, read without holding a descriptor, so that thousands of files can wait their turn."""

    def __init__(self, borrow: Callable[[], AbstractContextManager[IO[bytes]]]) -> None:
        self.borrow = borrow
        self.position = 0
        """Where the latest read ended, for progress."""
        with borrow() as file:
            self.size = file.seek(0, os.SEEK_END)

    @classmethod
    def copy_of(cls, stream: IO[bytes]) -> Self:
        """Keep a stream that can be read only once."""
        copy = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the storage
        storage = cls(lambda: nullcontext(copy))
        weakref.finalize(storage, copy.close)
        shutil.copyfileobj(stream, copy)
        storage.size = copy.tell()
        return storage

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_Cursor(self), 1 << 16)


class _Cursor(io.RawIOBase):
    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._storage.size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        with self._storage.borrow() as file:
            file.seek(self._position)
            count: int = file.readinto(buffer)  # type: ignore[attr-defined]
        self._position = self._storage.position = self._position + count
        return count


class Pulled(io.RawIOBase):
    """The stream of a function that gives up to so many bytes, and none at the end."""

    def __init__(self, pull: Callable[[int], bytes]) -> None:
        self._pull = pull

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._pull(len(buffer))
        buffer[: len(data)] = data
        return len(data)


@dataclass(frozen=True)
class Source:
    """One file's content, unpacked. It can be opened any number of times."""

    label: str
    """What messages call it."""
    name: PurePath
    """Its full path, continued into the archive that holds it. Vendors put symbols and dates there."""
    open: Callable[[], IO[bytes]]
    storage: Storage
    plain_path: Path | None = None
    """Where the content lies as it is, if it does."""

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)
