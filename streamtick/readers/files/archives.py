"""This module unpacks a file or standard input from any archive and compression."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from streamtick.errors import InputError
from streamtick.readers.files.finding import may_hold_ticks
from streamtick.readers.files.sources import Pulled, Source, Storage
from streamtick.readers.wording import blaming
from streamtick.wording import printable

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd
MAX_EXPANSION = 250
"""How many times its own size a file may unpack to. Ticks compress about tenfold."""
ALWAYS_UNPACKED = 64 << 20
MAX_NESTING = 4

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ|\x5d\x00\x00": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)


def _too_large() -> InputError:
    return InputError(f"unpacks to over {MAX_EXPANSION} times its size: unpack it first if it is genuine")


def sources_in(path: Path) -> list[Source]:
    """The content of a file: one source, or one for each member of an archive."""
    label = printable(str(path))
    with blaming(label):
        if path.is_file():
            storage = Storage(lambda: path.open("rb", buffering=0))
            return list(_unpack(Source(label, Path(os.path.abspath(path)), storage.open, storage, path)))  # noqa: PTH100
        with path.open("rb") as pipe:
            storage = Storage.copy_of(pipe)
        return list(_unpack(Source(label, PurePath(path.name), storage.open, storage)))


def sources_in_stdin() -> list[Source]:
    """The content of standard input, read to its end."""
    with blaming("standard input"):
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in")
        storage = Storage.copy_of(sys.stdin.buffer)
        return list(_unpack(Source("standard input", PurePath("stdin"), storage.open, storage)))


def _unpack(source: Source, depth: int = 0) -> Iterator[Source]:
    """Unpack a source. Its compression is told by its content, since extensions can be wrong."""
    if depth > MAX_NESTING:
        raise InputError(f"is packed more than {MAX_NESTING} times over")
    limit = max(ALWAYS_UNPACKED, MAX_EXPANSION * source.storage.size)
    magic = source.head(8)
    decompress = next((each for pattern, each in _DECOMPRESSORS.items() if re.match(pattern, magic)), None)
    if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        for member in _members(source, limit):
            yield from _unpack(member, depth + 1)
    elif decompress:
        reopen = partial(_limited, lambda: decompress(source.open()), limit)
        yield from _unpack(replace(source, open=reopen, plain_path=None), depth + 1)
    else:
        yield source


def _limited(open_packed: Callable[[], IO[bytes]], allowance: int) -> IO[bytes]:
    """A decompressor's output, limited in size, with its many errors made one."""
    try:
        stream = open_packed()
    except (zipfile.BadZipFile, RuntimeError) as error:  # a password, or a method that zipfile lacks
        raise InputError(f"cannot be unpacked ({error})") from error

    def pull(size: int) -> bytes:
        nonlocal allowance
        try:
            data = stream.read(size)
        except _DAMAGE as error:
            raise InputError(f"is damaged or cut short ({error})") from error
        allowance -= len(data)
        if allowance < 0:
            raise _too_large()
        return data

    return io.BufferedReader(Pulled(pull))


def _members(source: Source, limit: int) -> Iterator[Source]:
    stream = source.open()
    try:
        archive = zipfile.ZipFile(stream if stream.seekable() else Storage.copy_of(stream).open())
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"is damaged or cut short ({error})") from error
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise InputError("is a spreadsheet workbook: save the sheet as CSV")
    members = [each for each in archive.infolist() if not each.is_dir() and may_hold_ticks(each.filename)]
    if sum(member.file_size for member in members) > limit:
        raise _too_large()
    for member in sorted(members, key=lambda member: member.filename):
        yield Source(
            f"{source.label}:{printable(member.filename)}",
            source.name / member.filename.lstrip("/"),
            partial(_limited, partial(archive.open, member), limit),
            source.storage,
        )
