"""Scheduled events, as plain data that the settings can hold, compare and save."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from streamtick.errors import InputError
from streamtick.readers import ReadOptions
from streamtick.ticks import Event


class EventRows(tuple[tuple[int, str, str | None], ...]):
    """Each event's time, name and symbol, in order. The type spares each symbol's settings a second check."""


def as_event_rows(source: Any, reading: ReadOptions | None = None) -> EventRows:
    """From a path, a pandas or polars frame, or a sequence of `Event` or of such rows."""
    if isinstance(source, EventRows):
        return source
    if isinstance(source, str | os.PathLike) or hasattr(source, "select") or hasattr(source, "reset_index"):
        from streamtick.readers.events import read_events  # loads polars

        source = read_events(source, reading or ReadOptions())
    if source is not None and (not isinstance(source, Iterable) or isinstance(source, Mapping)):
        raise _refusal(source)
    rows = {(int(each.ts), each.name, each.symbol) for each in map(_as_event, source or ())}
    return EventRows(sorted(rows, key=lambda row: (*row[:2], row[2] or "")))


def _as_event(each: Any) -> Event:
    if isinstance(each, list | tuple) and len(each) in (2, 3):
        return Event(*each)
    if not isinstance(each, Event):
        raise _refusal(each)
    return each


def _refusal(given: Any) -> InputError:
    return InputError(f"events takes one path, a frame, or a list of streamtick.ticks.Event, got {given!r}")
