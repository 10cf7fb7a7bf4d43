"""``feed stdin`` reads tick messages from standard input, as JSON lines."""

import codecs
import io
import logging
import os
import sys
from collections.abc import Iterator

import msgspec

from streamtick.errors import InputError
from streamtick.tally import Tally
from streamtick.ticks import TickBatch, TickMessage
from streamtick_feeds.bridges.decoding import MessageDecoder

log = logging.getLogger(__name__)

_CHUNK_BYTES = 2**18
_LONGEST_LINE = 2**26


def stdin() -> Iterator[TickBatch]:
    """Send the tick messages on standard input, one JSON object a line, until it ends.

    Examples:
        my-program | streamtick feed stdin
    """
    if sys.stdin is None:
        raise InputError("standard input is closed")
    if sys.stdin.isatty():
        log.info("reading tick messages, one JSON object a line; Ctrl-D ends")
    skipped = Tally(log, "lines skipped")
    decode = MessageDecoder(msgspec.json, skipped)
    number, any_valid = 0, False
    for lines in _lines_as_they_come(sys.stdin.fileno()):
        messages: list[TickMessage] = []
        for line in lines:
            number += 1
            if line := line.lstrip("\ufeff").strip():  # files joined by `cat` keep their byte-order marks
                messages += decode(line, f"line {number}")
        any_valid |= bool(messages)
        yield TickBatch.from_messages(messages)
    skipped.report()
    if skipped.total and not any_valid:
        example = '{"type": "trade", "symbol": "IBM", "ts": 1381152600167000000, "price": 181.52}'
        raise InputError(f"no line of standard input is a tick message such as {example}")


def _lines_as_they_come(descriptor: int) -> Iterator[list[str]]:
    """The whole lines of each read: one at a time from a slow writer, thousands from a file."""
    data = os.read(descriptor, _CHUNK_BYTES)
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes
    encoding, errors = ("utf-16", "replace") if utf16 else ("utf-8", "surrogateescape")
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    unfinished = ""
    while data:
        *lines, unfinished = (unfinished + decoder.decode(data)).split("\n")
        if len(unfinished) > _LONGEST_LINE:
            raise InputError(f"standard input has a line of more than {_LONGEST_LINE:,} characters")
        yield lines
        data = os.read(descriptor, _CHUNK_BYTES)
    yield [unfinished + decoder.decode(b"", final=True)]
