"""This module reads a table of scheduled events, for ``--events``."""

import csv
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.files.archives import sources_in
from streamtick.readers.files.sources import Source
from streamtick.readers.files.text import Text
from streamtick.readers.options import ReadOptions
from streamtick.readers.recognise import open_columnar
from streamtick.readers.tables.base import Block, distinct_names, unnamed
from streamtick.readers.tables.cells import codes_in, texts
from streamtick.readers.tables.dataframe import FrameTable
from streamtick.readers.tables.delimited import NOT_A_ROW, is_cell_error
from streamtick.readers.tables.headers import key_of, meaning_of
from streamtick.readers.tables.sniffing import SEPARATORS, splitter
from streamtick.readers.times.reader import TimeReader
from streamtick.readers.times.schemes import NoTimeError, TimeFacts
from streamtick.readers.wording import blaming, shown
from streamtick.ticks import Event
from streamtick.wording import listed

log = logging.getLogger(__name__)

_NAMES = ("name", "eventname", "event", "title", "release", "indicator", "description")
_NO_VALUE = ("", "*", "-", "nan", "null", "none", "n/a", "<na>", "\\n")
_NEEDS = "a header with the columns timestamp and name, and optionally symbol"
_ZONE_CURE = "write its offset, as in 2025-01-10T08:30-05:00, add a timezone column, or give --tz"


def read_events(source: Any, options: ReadOptions) -> list[Event]:
    """From a file, or a pandas or polars frame. Of the options it uses the zone, date order and encoding."""
    if not isinstance(source, str | os.PathLike):
        with blaming("the frame of events"):
            return _events(_whole(FrameTable.of(source)), "the frame of events", options)
    events = []
    for each in sources_in(Path(source)):
        with blaming(each.label):
            table = open_columnar(each, each.head(8))
            events += _events(_whole(table) if table else _delimited(each, options), each.label, options)
    return events


def _roles(names: Sequence[str]) -> dict[str, str]:
    """The column of each role. Empty unless there is a time and a name."""
    ranked = sorted((meaning[1], meaning[0], name) for name in names if (meaning := meaning_of(name)))
    roles = {role: name for _, role, name in reversed(ranked)}
    keys = {key_of(name): name for name in reversed(names)}
    named = [keys[key] for key in _NAMES if key in keys]
    if not named or not roles.keys() & {"time", "date"}:
        return {}
    return roles | {"name": named[0]}


def _whole(table: FrameTable) -> Block:
    frames = [block.frame for block in table.blocks(dict.fromkeys(table.sample.columns, pl.String))]
    frame = pl.concat(frames or [table.sample])
    return Block(frame, range(1, frame.height + 1))


def _delimited(source: Source, options: ReadOptions) -> Block:
    """The header is found by its names, since rows with one number each give a sniffer too little."""
    lines = chain.from_iterable(Text.of(source, options.encoding).lines())
    tried = ((each, splitter(each)(line.lstrip("# "))) for _, line in lines for each in SEPARATORS)
    separator, header = next(((each, row) for each, row in tried if _roles(row)), ("", []))
    if not header:
        raise InputError(f"needs {_NEEDS}")
    header = [cell.strip() for cell in header]
    names, rows, places = distinct_names(header), [], []
    needed = 1 + max(names.index(name) for role, name in _roles(names).items() if role != "symbol")
    for place, line, cells in _rows(lines, separator):
        if cells != header:
            if len(cells) < needed or any(cells[len(names) :]):
                raise InputError(f"line {place}: has {len(cells)} fields, not {len(names)}: {shown(line)}")
            rows.append([*cells, *[""] * len(names)][: len(names)])
            places.append(place)
    return Block(pl.DataFrame(rows, dict.fromkeys(names, pl.String), orient="row"), places, "line")


def _rows(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[tuple[int, str, list[str]]]:
    for place, line in lines:
        if NOT_A_ROW.match(line) and not is_cell_error(line):
            continue
        # The reader takes more lines only while a quoted value runs on.
        more = (f"{each}\n" for _, each in chain([(place, line.strip(" "))], lines))
        try:
            cells = next(csv.reader(more, delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {place}: {error}") from None
        if cells[-1].endswith("\n"):
            raise InputError(f"line {place}: has a quote that is never closed: {shown(line)}")
        yield place, line, [cell.strip() for cell in cells]


def _events(block: Block, label: str, options: ReadOptions) -> list[Event]:
    frame, roles = block.frame, _roles(block.frame.columns)
    if not roles:
        raise InputError(f"needs {_NEEDS}, and has {listed(frame.columns)}")
    unread = [name for name in frame.columns if name not in (*roles.values(), "index", unnamed(0))]
    if unread and "symbol" not in roles:
        log.warning("%s has no symbol column, only %s: its events are for all symbols", label, listed(unread))
    names = texts(frame[roles["name"]]).fill_null("")
    symbols = codes_in(frame[roles["symbol"]]) if "symbol" in roles else [""] * frame.height
    times, events = _times(block, roles, options), []
    for row, (name, symbol) in enumerate(zip(names, symbols, strict=True)):
        try:
            own = None if symbol.lower() in _NO_VALUE else symbol
            if own and re.search(r"[,;]|^#[A-Z/0]+[!?]|^#N/A", own):
                raise InputError(f"{shown(own)} is not one symbol: give each a row of its own")
            events.append(Event(times[row], re.sub(r"[\t\r\n]+", " ", name), own))
        except InputError as error:
            raise InputError(f"{block.place_name} {block.places[row]}: {error}") from None
    return events


def _times(block: Block, roles: dict[str, str], options: ReadOptions) -> dict[int, int]:
    """By row. Such a table is often typed or pasted together, so each way of writing a time is read apart."""
    column = roles.get("time") or roles["date"]
    written = texts(block.frame[column]).fill_null("").to_list()
    alike: defaultdict[str | int, list[int]] = defaultdict(list)
    for row, text in enumerate(written):
        number = re.fullmatch(r"(\d+)([.,]\d*)?", text)
        alike[len(number[1]) if number else re.sub(r"[^\W_]+", "0", text)].append(row)
    facts = TimeFacts(zone=options.tz, date_order=options.date_order)
    times: dict[int, int] = {}
    for rows in alike.values():
        part = Block(block.frame[rows], [block.places[row] for row in rows], block.place_name)
        where, example = f"{part.place_name} {part.places[0]}", f"{column} {shown(written[rows[0]])}"
        try:
            if not written[rows[0]] or block.frame[column].dtype == pl.Date:
                raise NoTimeError
            reader = TimeReader(FrameTable.of(part.frame), [column], roles, facts)
        except NoTimeError:
            raise InputError(f"{where}: {example} is not a date with a time") from None
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if reader.is_zone_assumed:
            raise InputError(f"{where}: {example} has no time zone: {_ZONE_CURE}")
        times.update(zip(rows, reader.read(part), strict=True))
        if part.bad is not None:
            raise InputError(part.fault())
        if reader.guessed_repeated_hour:
            raise InputError("has a time in the hour that comes twice when clocks go back: write its offset")
    return times
