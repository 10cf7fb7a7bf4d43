"""The spool is an external sort: it takes ticks in any order and gives them back in time order."""

import contextlib
import tempfile
import weakref
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from numpy.typing import NDArray

from streamtick.errors import InputError
from streamtick.readers.intake.arrays import Mask, in_time_order, join, take, time_order
from streamtick.ticks import RECORD, TRADE, Records, times_reached

RUN_ROWS = 65_536
MEMORY_BYTES = 256 << 20
"""Ticks beyond this go to a temporary file."""
_SLAB_ROWS = (32 << 20) // RECORD.itemsize
ID = "ask"
"""The field in which a trade may carry its id while it is in the spool."""


@dataclass(frozen=True)
class _Run:
    """Records that are in order among themselves."""

    start: int
    """The time at which they join the merge."""
    end: int
    count: int
    place: Records | int
    """The records, or their offset in the file."""
    is_recorded: bool
    has_ids: bool
    ends: dict[int, int] = field(default_factory=dict)
    """The latest time of each of its series, which is a symbol and a kind, once that has been asked for."""


class Spool:
    """Sorts by time. Ticks of the same time keep the order in which they were added."""

    def __init__(self, memory_bytes: int | None = None) -> None:
        self._memory_bytes = memory_bytes or MEMORY_BYTES
        self.count = 0
        self.latest = 0
        """The time of the latest record."""
        self._runs: list[_Run] = []
        self._file_start, self._is_backwards = 0, False
        self._file: IO[bytes] | None = None
        self._file_size = 0
        self._room, self._room_given = np.empty(0, RECORD), 0

    def room_for(self, count: int) -> Records:
        """Records to fill, cut from an array so large that numpy asks for huge pages. That saves faults."""
        if count > len(self._room):
            will_stay = self._room_given * RECORD.itemsize < self._memory_bytes
            self._room = np.empty(max(count, min(4 * self._room_given, _SLAB_ROWS) * will_stay), RECORD)
        records, self._room = self._room[:count], self._room[count:]
        self._room_given += count
        return records

    def begin_file(self, *, is_backwards: bool = False) -> None:
        """If the file runs backwards, each batch of it goes before the one before."""
        self._file_start, self._is_backwards = len(self._runs), is_backwards

    @property
    def has_other_files(self) -> bool:
        return self._file_start > 0

    def add(self, records: Records) -> None:
        self.add_in_order(in_time_order(records))

    def add_in_order(self, records: Records, *, has_ids: bool = False) -> None:
        self._store(records, records["ts"], is_recorded=False, has_ids=has_ids)

    def not_after(self, records: Records) -> NDArray[np.intp]:
        """Of records in time order, at least those that are no later than a stored one of their series."""
        if (count := bisect_left(records["ts"], self.latest + 1)) < RUN_ROWS / 16:
            return np.arange(count)
        first, last = records["ts"][[0, -1]].tolist()
        if not any(run.start <= last and run.end >= first for run in self._runs):
            return np.arange(0)
        series = _series_of(records)  # as in a file that is sorted by symbol
        ends: dict[int, int] = {}
        for run in self._runs:
            for each, end in () if run.is_recorded else self._ends_of(run).items():
                ends[each] = max(end, ends.get(each, end))
        latest = np.array([ends.get(each, 0) for each in range(series.max() + 1)])
        return np.flatnonzero(records["ts"] <= latest[series])

    def overlapping(self, records: Records, *, in_this_file: bool) -> tuple[Records, Mask]:
        """The ticks of the same symbols, kinds and span as these, and which of them are of earlier files."""
        parts: list[Records] = []
        are_other: list[bool] = []
        first, last, series = int(records["ts"][0]), int(records["ts"][-1]), _ends_in(records).keys()
        for number, run in enumerate(self._runs):
            is_other = number < self._file_start
            if run.start > last or run.end < first or run.is_recorded or not (is_other or in_this_file):
                continue
            if not is_other or not series.isdisjoint(self._ends_of(run)):
                times, old = self._load(run)
                parts.append(old[bisect_left(times, first) : bisect_left(times, last + 1)])
                are_other.append(is_other)
        return join(parts), np.repeat(np.array(are_other, bool), list(map(len, parts)))

    def _ends_of(self, run: _Run) -> dict[int, int]:
        if not run.ends:
            run.ends.update(_ends_in(self._load(run)[1]))
        return run.ends

    def add_as_recorded(self, records: Records, latest: int) -> None:
        """Add records that keep their order, each placed at the latest time seen by then."""
        self._store(records, _latest_times(records, latest), is_recorded=True, has_ids=False)

    def _store(self, records: Records, times: NDArray[np.int64], *, is_recorded: bool, has_ids: bool) -> None:
        if not len(records):
            return
        self.count += len(records)
        self.latest = max(self.latest, int(times[-1]))
        offset = self._write(records) if self.count * RECORD.itemsize > self._memory_bytes else None
        at = self._file_start if self._is_backwards else len(self._runs)
        for number, first in enumerate(range(0, len(records), RUN_ROWS), at):
            run = records[first : first + RUN_ROWS]
            place = run if offset is None else offset + first * RECORD.itemsize
            start, end = int(times[first]), int(times[first + len(run) - 1])
            self._runs.insert(number, _Run(start, end, len(run), place, is_recorded, has_ids))

    def _write(self, records: Records) -> int:
        with setting_aside():
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the spool
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(self._file_size)
            self._file_size += self._file.write(records.view(np.uint8).data)
            self._file.flush()
        return offset

    def _load(self, run: _Run) -> tuple[NDArray[np.int64], Records]:
        if isinstance(run.place, int):
            assert self._file is not None
            records = np.empty(run.count, RECORD)
            self._file.seek(run.place)
            self._file.readinto(records.view(np.uint8))  # type: ignore[attr-defined]
        else:
            records = run.place
        return _latest_times(records, run.start) if run.is_recorded else records["ts"], records

    def __iter__(self) -> Iterator[Records]:
        """Merge the runs. Each is loaded only when the merge reaches its start."""
        queue = sorted((run.start, number) for number, run in enumerate(self._runs))
        loaded: dict[int, tuple[NDArray[np.int64], Records]] = {}
        for (_, number), (horizon, next_number) in zip(queue, [*queue[1:], (2**63 - 1, 0)], strict=False):
            loaded[number] = self._load(self._runs[number])
            if self._runs[number].has_ids:
                records = loaded[number][1]
                np.copyto(records[ID], np.nan, where=records["kind"] == TRADE)
            due = []
            for each, (times, records) in sorted(loaded.items()):
                count = bisect_left(times, horizon + (each < next_number))  # ties go to the earlier run
                if count:
                    due.append((times[:count], records[:count]))
                    loaded[each] = times[count:], records[count:]
                if count == len(times):
                    del loaded[each]
            if len(due) == 1:
                yield due[0][1]
            elif due:
                order = time_order(np.concatenate([times for times, _ in due]))
                merged = join([records for _, records in due])
                for first in range(0, len(order), RUN_ROWS):
                    yield take(merged, order[first : first + RUN_ROWS])


@contextlib.contextmanager
def setting_aside() -> Iterator[None]:
    """Around a write to a temporary file."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot set ticks aside ({error.strerror}): point TMPDIR at a folder with "
            f"{RECORD.itemsize} bytes free for each"
        ) from error


def _series_of(records: Records) -> NDArray[np.intp]:
    series: NDArray[np.intp] = np.multiply(records["symbol"], 2, dtype=np.intp)
    series += records["kind"] != TRADE
    return series


def _ends_in(records: Records) -> dict[int, int]:
    series = _series_of(records)
    ends = np.zeros(series.max() + 1, np.int64)
    np.maximum.at(ends, series, records["ts"].copy())
    return {each: int(ends[each]) for each in np.flatnonzero(ends).tolist()}


def _latest_times(records: Records, latest: int) -> NDArray[np.int64]:
    return np.maximum.accumulate(np.maximum(times_reached(records), latest))
