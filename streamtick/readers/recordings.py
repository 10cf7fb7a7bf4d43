"""This module reads recordings with one message a line: streamtick's own, or a venue's raw frames."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache
from importlib.metadata import entry_points
from typing import Protocol

import msgspec
import numpy as np
import polars as pl

from streamtick.errors import InputError
from streamtick.readers.files.text import Text
from streamtick.readers.intake.arrays import take
from streamtick.readers.intake.ledger import Ledger
from streamtick.readers.intake.spool import Spool
from streamtick.readers.times.counted import EARLIEST, LATEST, NANOSECONDS, epoch_unit
from streamtick.readers.times.spelled import spellings_of
from streamtick.readers.times.zones import find_zone
from streamtick.readers.wording import shown
from streamtick.ticks import (
    EVERY_SYMBOL,
    INSTRUMENT,
    QUOTE,
    RECORD,
    TRADE,
    Instrument,
    Quote,
    Records,
    TickBatch,
    TickMessage,
    Trade,
    times_reached,
)

log = logging.getLogger(__name__)

MESSAGES = "messages"

_LINES_TRIED = 200
_FRAME = re.compile(r"\s*(?:(\d[-\d.:+TZ ]*?)[\s:,;|]*)?([{\[].*)", re.DOTALL)
_DECLARATION = re.compile(r'\{\s*"type"\s*:\s*"instrument"\s*,.*"tick_size"')
_decode_message: Callable[[str], TickMessage] = msgspec.json.Decoder(TickMessage).decode


class FrameParser(Protocol):
    """What a venue registers a factory of, in the entry-point group `streamtick.frames`."""

    def recognises(self, frame: str) -> bool: ...

    def parse(self, frame: str, received_ns: int | None) -> list[TickMessage]: ...


@cache
def frame_parsers() -> dict[str, Callable[[], FrameParser]]:
    """The factories of parsers, by the name of their layout."""
    points = sorted(entry_points(group="streamtick.frames"), key=lambda point: point.name)
    return {f"frames-{point.name}": point.load() for point in points}


def recognise_recording(lines: Sequence[str]) -> str | None:
    """The layout of a recording that begins with these lines, if it is one."""
    frames = [found[2] for line in lines[:_LINES_TRIED] if (found := _FRAME.fullmatch(line))]
    if len(frames) <= len(lines[:_LINES_TRIED]) / 2:
        return None
    if any(map(_DECLARATION.match, frames)):
        return MESSAGES  # even if its lines are faulty, so that their faults are named
    messages = []
    for frame in frames:
        with suppress(msgspec.DecodeError, RecursionError):
            messages.append(_decode_message(frame))
    # A table can have the same keys. It has only trades and quotes, and seldom counts nanoseconds.
    if len(messages) > len(frames) / 2:
        is_ours = any(not isinstance(each, Trade | Quote) or each.ts >= EARLIEST for each in messages)
        return MESSAGES if is_ours else None
    known = {name: sum(map(make().recognises, frames)) for name, make in frame_parsers().items()}
    return max(known, key=known.__getitem__) if any(known.values()) else None


class RecordingReader:
    """Reads one recording. Our own messages stay just as they are, and a venue's ticks are sorted."""

    zone, time_description = "UTC", "as in the messages"
    is_zone_assumed = has_one_day = False

    def __init__(self, text: Text, layout_name: str) -> None:
        self.label, self.layout_name = text.source.label, layout_name
        self.columns: dict[str, str] = {}
        self.assumed: list[str] = []
        self.ignored: list[str] = []
        self._text = text

    def read_into(self, spool: Spool, ledger: Ledger) -> bool:
        spool.begin_file()
        latest, before = 0, np.empty(0, RECORD)
        for messages in self._messages(ledger):
            records = self._pack(messages, ledger)
            ticks = take(records, np.isin(records["kind"], (TRADE, QUOTE)))
            ledger.prices.add(ticks, len(ledger.symbols))
            if self.layout_name == MESSAGES:
                spool.add_as_recorded(records, latest)
                latest = int(times_reached(records).max(initial=latest))
            else:
                before = ledger.count_reordered(ticks, before)
                spool.add(take(records, records["kind"] != INSTRUMENT))
        if 0 < latest < EARLIEST:
            log.warning("%s: its times are before 1980; ts must count nanoseconds", self.label)
        return True

    def _pack(self, messages: list[TickMessage], ledger: Ledger) -> Records:
        for message in messages:
            if isinstance(message, Instrument):
                account = ledger.accounts[ledger.index(message.symbol, self.label)]
                if account.tick_size is None:
                    account.tick_size = message.tick_size
        batch = TickBatch.from_messages(messages)
        indices = [ledger.index(symbol, self.label) for symbol in batch.symbols]
        batch.records["symbol"] = np.array([*indices, EVERY_SYMBOL])[batch.records["symbol"]]
        return batch.records

    def _messages(self, ledger: Ledger) -> Iterator[list[TickMessage]]:
        parser = None if self.layout_name == MESSAGES else frame_parsers()[self.layout_name]()
        for lines in self._text.lines():
            parts = [_FRAME.fullmatch(line) for _, line in lines]
            received = _receive_times([found[1] if found else None for found in parts])
            messages: list[TickMessage] = []
            for (number, line), found, received_ns in zip(lines, parts, received, strict=True):
                try:
                    if not found or (found[1] and received_ns is None):
                        raise InputError("is not a message, with or without a time before it")
                    if parser is None:
                        messages.append(_decode_message(found[2]))
                    else:
                        # A parser would pass over a frame that is cut short.
                        msgspec.json.decode(found[2], type=msgspec.Raw)
                        messages += _plausible(parser.parse(found[2], received_ns))
                except (ValueError, msgspec.DecodeError, RecursionError) as error:
                    ledger.report_bad(self.label, f"line {number}: {error}: {shown(line)}")
            yield messages


def _plausible(messages: list[TickMessage]) -> list[TickMessage]:
    if any(isinstance(each, Trade | Quote) and not EARLIEST <= each.ts < LATEST for each in messages):
        raise InputError("has an implausible time")
    return messages


def _receive_times(stamps: list[str | None]) -> list[int | None]:
    """Epochs in any unit, or dates with times, which are UTC unless they say otherwise."""
    spelled = pl.Series([stamp if stamp and "-" in stamp else None for stamp in stamps], dtype=pl.String)
    if spellings := spellings_of(spelled):
        parsed = spellings[0].parse(spelled).rows()
        offsets = [find_zone(zone or "Z", is_stamp=True) for _, zone in parsed]
        return [
            local - offset if local is not None and isinstance(offset, int) else None
            for (local, _), offset in zip(parsed, offsets, strict=True)
        ]
    return [_epoch(stamp) if stamp else None for stamp in stamps]


def _epoch(stamp: str) -> int | None:
    unit = epoch_unit(float(stamp)) if re.fullmatch(r"\d+(\.\d+)?", stamp) else None
    return int(Decimal(stamp) * NANOSECONDS[unit]) if unit else None
