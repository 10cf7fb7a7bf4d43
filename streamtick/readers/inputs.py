"""This module gathers the files and data frames of one stream, and finds a reader for each."""

import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.bars.table import kind_of_bars
from streamtick.readers.files.archives import sources_in, sources_in_stdin
from streamtick.readers.files.finding import STDIN, find_files
from streamtick.readers.files.paths import date_in
from streamtick.readers.files.sources import Storage
from streamtick.readers.intake.ledger import Ledger
from streamtick.readers.intake.spool import Spool
from streamtick.readers.options import ReadOptions
from streamtick.readers.recognise import Reader, layouts_named, reader_of, reader_of_frame
from streamtick.readers.rows.layout import PLAIN
from streamtick.readers.rows.reader import TableReader
from streamtick.readers.times.zones import require_zone
from streamtick.readers.vendors import VENDORS
from streamtick.readers.wording import blaming, shown
from streamtick.wording import listed

log = logging.getLogger(__name__)


class Inputs:
    """The files and frames of one stream, each recognised from its first rows."""

    def __init__(self, given: Sequence[Any], options: ReadOptions) -> None:
        if options.tz is not None:
            require_zone(options.tz)
        layouts_named(options.format)
        names = [os.fspath(each) for each in given if isinstance(each, str | os.PathLike)]
        files = find_files(name for name in names if name != STDIN)
        sources = [source for file in files for source in sources_in(file)]
        if STDIN in names:
            sources += sources_in_stdin()
        self.paths = (*(file.resolve() for file in files), *_read_unnamed(files, STDIN in names))

        self.readers: list[Reader] = []
        self._storages: list[Storage | None] = []
        self._done = 0
        by_name = {source.name: source for source in sources}
        empty = []
        days = set()
        for source in sources:
            with blaming(source.label):
                if not self._add(reader_of(source, options, by_name), source.storage):
                    empty.append(source.label)
                elif self.readers[-1].has_one_day or source.name.suffix == ".bi5":
                    days.add(date_in(source.name))
        if options.date and len(days - {None}) > 1:
            raise InputError("--date would put the files of several days on one: leave it out")
        for frame in given:
            if isinstance(frame, str | os.PathLike):
                continue
            if not hasattr(frame, "reset_index") and not isinstance(frame, pl.DataFrame | pl.LazyFrame):
                raise InputError(
                    f"ticks are read from paths and polars or pandas frames, not {type(frame).__name__}"
                )
            with blaming("the frame"):
                self._add(reader_of_frame(frame, options), None)
        if not self.readers:
            raise InputError(f"no rows of ticks in {listed(empty or list(map(str, files))) or 'the input'}")
        if empty := [label for label in empty if not label.endswith(".bi5")]:  # a quiet hour is an empty file
            log.warning("no rows in %s", listed(empty))
        self._check_zones()
        if len(self.readers) == 1 and isinstance(self.readers[0], TableReader):
            self.readers[0].is_alone = True
        self.holds = kind_of_bars({reader.label: getattr(reader, "holds", None) for reader in self.readers})

    def _add(self, reader: Reader | None, storage: Storage | None) -> bool:
        if reader is not None:
            self.readers.append(reader)
            self._storages.append(storage)
        return reader is not None

    def _check_zones(self) -> None:
        assumed = [reader for reader in self.readers if reader.is_zone_assumed]
        if assumed and len({(reader.zone, reader.is_zone_assumed) for reader in self.readers}) > 1:
            self.require_zone("merging it with other files")
        if assumed:
            labels = listed([reader.label for reader in assumed])
            log.warning(
                "%s: the times have no zone, so %s is assumed; --tz gives another", labels, assumed[0].zone
            )

    def require_zone(self, purpose: str) -> None:
        for reader in self.readers:
            if reader.is_zone_assumed:
                raise InputError(
                    f"{reader.label}: its times have no zone, and {purpose} needs one: give --tz"
                )

    @property
    def share_read(self) -> float:
        storage = self._storages[self._done] if self._done < len(self._storages) else None
        is_alone = storage is not None and storage.size and self._storages.count(storage) == 1
        within = storage.position / storage.size if storage and is_alone else 0
        return (self._done + within) / len(self.readers)

    def read_into(self, spool: Spool, ledger: Ledger) -> bool:
        """False if a reader has changed its reading on the way, so that all must be read again."""
        self._done, is_settled = 0, True
        for reader in self.readers:
            with blaming(reader.label):
                is_settled &= reader.read_into(spool, ledger)
            self._done += 1
        if is_settled:
            self._say_how_read()
        return is_settled

    def _say_how_read(self) -> None:
        """In one line for all the files that are read alike."""
        alike: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        for reader in self.readers:
            if reader.assumed or (reader.ignored and reader.layout_name == PLAIN.name):
                alike[", ".join(reader.assumed), listed(list(map(shown, reader.ignored)))].append(
                    reader.label
                )
        for (assumed, ignored), labels in alike.items():
            said = [f"assuming that {assumed}"] * bool(assumed) + [f"ignoring {ignored}"] * bool(ignored)
            level = logging.WARNING if assumed else logging.INFO
            log.log(level, "%s: %s; --columns overrides this", listed(labels, 3), "; ".join(said))


def _read_unnamed(files: Sequence[Path], has_stdin: bool) -> list[Path]:
    """Files that are read though not named, and so must not be overwritten either."""
    swaps = [layout.times_from for layout in VENDORS if layout.times_from]
    beside = [
        file.with_name(file.name.replace(*swap)) for file in files for swap in swaps if swap[0] in file.name
    ]
    unnamed = {file.resolve() for file in beside if file.is_file()} - {file.resolve() for file in files}
    return [*sorted(unnamed), *[Path("/dev/stdin")] * has_stdin]
