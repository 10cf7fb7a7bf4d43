"""Both the journal and the checkpoints are made of these numbered, checksummed frames."""

import mmap
import os
import struct
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamtick.errors import InputError

_MAGIC = b"\x89STK"
_FIELDS = struct.Struct("<4sQIII")  # the magic, the number, the two lengths, and the CRC-32 of what follows
_HEADER_SIZE = _FIELDS.size + 4  # with a CRC-32 of its own, so that a length can be trusted


class Damage(InputError):
    """A file is not as it was written."""

    def __init__(self, path: Path, offset: int, problem: str) -> None:
        super().__init__(f"{path} is damaged at byte {offset}: {problem}")
        self.path, self.offset = path, offset


class Frame(NamedTuple):
    head: bytes
    body: NDArray[np.uint8]
    offset: int
    end: int


def write_frame(descriptor: int, number: int, head: bytes, body: bytes | memoryview = b"") -> int:
    """Append a frame, and return its size. After an error, part of it may be in the file."""
    fields = _FIELDS.pack(_MAGIC, number, len(head), len(body), zlib.crc32(body, zlib.crc32(head)))
    start = b"".join((fields, zlib.crc32(fields).to_bytes(4, "little"), head))
    written, size = os.writev(descriptor, (start, body)), len(start) + len(body)
    while written < size:
        written += os.write(descriptor, (start + bytes(body))[written:])
    return size


def read_frames(path: Path, first: int) -> Iterator[Frame]:
    """The frames numbered from `first`, up to the file's present end. Raises `Damage` at anything else."""
    with path.open("rb") as file:
        size, offset, expected = os.fstat(file.fileno()).st_size, 0, first
        while offset < size:
            header = file.read(_HEADER_SIZE)
            if not _is_header(header):
                raise Damage(path, offset, "no entry starts there")
            _, number, head_size, body_size, checksum = _FIELDS.unpack_from(header)
            end = offset + _HEADER_SIZE + head_size + body_size
            if number != expected:
                raise Damage(path, offset, f"entry {number} is where entry {expected} should be")
            if end > size:
                raise Damage(path, offset, "the entry is cut short")
            head, body = file.read(head_size), np.empty(body_size, np.uint8)
            file.readinto(body.data)
            if zlib.crc32(body.data, zlib.crc32(head)) != checksum:
                raise Damage(path, offset, "the entry's checksum is wrong")
            yield Frame(head, body, offset, end)
            offset, expected = end, expected + 1


def has_frame_after(path: Path, offset: int, end: int = sys.maxsize) -> bool:
    """Whether any frame starts later than this byte, and before `end`."""
    if path.stat().st_size == 0:
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        while (offset := data.find(_MAGIC, offset + 1, end)) >= 0:
            if _is_header(data[offset : offset + _HEADER_SIZE]):
                return True
    return False


def _is_header(data: bytes) -> bool:
    fields, checksum = data[: _FIELDS.size], data[_FIELDS.size :]
    return fields.startswith(_MAGIC) and checksum == zlib.crc32(fields).to_bytes(4, "little")
