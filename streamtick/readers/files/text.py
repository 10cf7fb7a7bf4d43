"""This module reads text in any usual encoding and with any line end, as blocks of whole UTF-8 lines."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

import numpy as np

from streamtick.errors import InputError
from streamtick.readers.files.sources import Pulled, Source
from streamtick.readers.vocabulary import IDEAS

BLOCK_BYTES = 8 << 20  # larger blocks cost more in page faults than they save
HEAD_BYTES = 128 << 10
MAX_LINE_BYTES = 8 << 20
MAX_LINES_IN_A_ROW = 20
"""How many lines a quoted value may run over."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LEGACY = ("gb18030", "cp950", "cp932", "cp949", "cp1251", "cp1252")
"""GBK, Big5, Shift JIS, EUC-KR, Cyrillic and Western."""


@dataclass(frozen=True)
class Text:
    source: Source
    encoding: str
    is_native: bool
    """Whether the bytes can be passed on as they are."""

    @classmethod
    def of(cls, source: Source, stated_encoding: str | None) -> "Text":
        head = source.head(HEAD_BYTES)
        encoding = _marked_encoding(head) or stated_encoding or _likely_encoding(head[:4096])
        try:
            start = codecs.getincrementaldecoder(encoding)("replace").decode(head[:4096])
        except UnicodeError as error:
            raise InputError(f"is not {encoding} text ({error})") from error
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > 4 + len(start) / 20:
            raise InputError(
                "is neither text nor Parquet, Arrow, DBN or bi5, plain or in gz, zst, bz2, xz or zip"
            )
        return cls(source, encoding, encoding == "utf-8" and not re.search(rb"\r[^\n]", head))

    def blocks(self, size: int | None = None, skip_lines: int = 0) -> Iterator[bytes]:
        with self.source.open() as stream:
            lines = stream if self.is_native else _as_utf8(stream, self.encoding)
            for _ in range(skip_lines):
                lines.readline(MAX_LINE_BYTES)
            yield from _cut(lines, size or BLOCK_BYTES)

    def head(self) -> list[str]:
        return split_lines(next(self.blocks(HEAD_BYTES), b""))

    def lines(self) -> Iterator[list[tuple[int, str]]]:
        """The lines that are not blank, with their numbers, a block at a time."""
        first = 1
        for block in self.blocks(BLOCK_BYTES // 16):
            lines = split_lines(block)
            yield [(number, line) for number, line in enumerate(lines, first) if line.strip()]
            first += len(lines)


def pieces_of(block: bytes) -> Iterator[bytes]:
    """A block as smaller ones, of a size at which lines can be handled one by one."""
    return _cut(io.BytesIO(block), BLOCK_BYTES // 16)


def _cut(lines: IO[bytes], size: int) -> Iterator[bytes]:
    while block := _whole_lines(lines, size):
        if b'"' in block and count_of('"', block) % 2:
            for _ in range(MAX_LINES_IN_A_ROW):
                block += (rest := lines.readline(MAX_LINE_BYTES))
                if rest.count(b'"') % 2:
                    break
        yield block.removeprefix(codecs.BOM_UTF8)


def _whole_lines(stream: IO[bytes], size: int) -> bytes:
    """Read so many bytes, and on to the end of their last line."""
    if not stream.seekable():
        return stream.read(size) + _rest_of_line(stream)
    start = stream.tell()  # finding the end first saves copying the block
    stream.seek(start + size)
    size += len(_rest_of_line(stream))
    stream.seek(start)
    return stream.read(size)


def _rest_of_line(stream: IO[bytes]) -> bytes:
    rest = stream.readline(MAX_LINE_BYTES)
    if len(rest) == MAX_LINE_BYTES:
        raise InputError(f"has a line of over {MAX_LINE_BYTES >> 20} MiB")
    return rest


def split_lines(block: bytes) -> list[str]:
    """Decode a block. Files that were joined carry byte-order marks inside, and DOS ended files with ^Z."""
    block = block.replace(codecs.BOM_UTF8, b"").removesuffix(b"\x1a")
    return [line.decode(errors="replace") for line in block.splitlines()]


def count_of(letter: str, block: bytes) -> int:
    """Like `bytes.count`, which is several times slower."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(letter)))


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"([\t-~]\x00){8}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\x00[\t-~]){8}", head) else None


def _likely_encoding(head: bytes) -> str:
    """The one in which the first lines have the most known words. UTF-8 unless another does better."""
    lines = b"\n".join(head.splitlines()[:10])
    with suppress(UnicodeError):
        codecs.getincrementaldecoder("utf-8")().decode(lines)
        return "utf-8"

    def known_words(encoding: str) -> int:
        text = lines.decode(encoding, "replace").lower()
        words = (word for each in IDEAS.values() for word in each.split() if not word.isascii())
        return sum(len(word) for word in words if word in text) - text.count("\ufffd") // 4

    best = max(_LEGACY, key=known_words)
    return best if known_words(best) > max(1, known_words("utf-8")) else "utf-8"


def _as_utf8(stream: IO[bytes], encoding: str) -> IO[bytes]:
    text = io.TextIOWrapper(stream, encoding, "replace")
    # A buffered reader asks for kilobytes at a time, and a character takes at most four bytes.
    return io.BufferedReader(Pulled(lambda size: text.read(size // 4).encode()))
