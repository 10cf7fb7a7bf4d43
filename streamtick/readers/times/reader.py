"""This module gives every row of a file its time in UTC."""

from collections.abc import Mapping, Sequence

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.tables.base import Block, Table
from streamtick.readers.tables.cells import texts
from streamtick.readers.tables.headers import says_local, zone_in
from streamtick.readers.times.counted import EARLIEST, LATEST, within
from streamtick.readers.times.schemes import SchemeFinder, TimeFacts
from streamtick.readers.times.spelled import FIRST_YEAR, LAST_YEAR
from streamtick.readers.times.zones import (
    WallClock,
    Zone,
    date_evenings,
    find_zone,
    require_zone,
    zone_of_cell,
)
from streamtick.readers.wording import shown
from streamtick.ticks import HOUR


class TimeReader:
    def __init__(
        self, table: Table, candidates: Sequence[str], roles: Mapping[str, str], facts: TimeFacts
    ) -> None:
        """`candidates` are the columns that may hold the time, the likeliest first."""
        self._scheme = SchemeFinder(table, roles, facts).best(candidates)
        name = " ".join(self._scheme.columns)
        # Beside times that are in UTC already, an offset only says what the local time was.
        self._zone_column = None if self._scheme.is_absolute or zone_in(name) else roles.get("zone")
        self._has_evenings = roles.get("trading_day") in self._scheme.columns
        self.columns = (*self._scheme.columns, *filter(None, [self._zone_column]))
        self.description = self._scheme.description
        self.is_counted, self.is_absolute = self._scheme.is_counted, self._scheme.is_absolute
        self._clocks: dict[Zone, WallClock] = {}
        self._previous: int | None = None
        self.has_one_day = self._scheme.has_one_day
        self._may_roll_over = self._scheme.has_one_day and "symbol" not in roles

        stamps = self._read(table.sample)
        self.sampled = within(stamps["local"], EARLIEST, LATEST)
        """The times of the first rows, as their clock showed them."""
        written = stamps.drop_nulls("local")
        self._zone = "UTC" if self._scheme.is_absolute else zone_in(name) or facts.zone
        self.is_zone_assumed = False
        if "zone" in written and (written["zone"] != "").any():
            self.zone_name = "as written"
            return
        if self._zone is None:
            if says_local(name):
                raise InputError(
                    f"{shown(name)} is in a zone that the file does not settle: give it with --tz"
                )
            self._zone, self.is_zone_assumed = facts.likely_zone, True
        self.zone_name = self._zone

    @property
    def guessed_repeated_hour(self) -> bool:
        return any(clock.guessed for clock in self._clocks.values())

    def read(self, block: Block) -> pl.Series:
        """Nanoseconds since the epoch. A row without a plausible time is marked as bad."""
        stamps = self._read(block.frame)
        local = within(stamps["local"], EARLIEST, LATEST)
        if local.has_nulls():
            problem = f"is not a time from {FIRST_YEAR} to {LAST_YEAR} like the others ({self.description})"
            block.reject(local.is_null(), problem, self._written(block))
        if self._may_roll_over and len(local):
            rolls_over = local.shift(1, fill_value=self._previous) - local > 23 * HOUR
            block.reject(rolls_over, "begins another day, but the file has no dates", self._written(block))
            self._previous = local[-1]
        if self._has_evenings:
            local = date_evenings(local, self._zone or "")
        zones = stamps["zone"] if "zone" in stamps else pl.Series([""])
        zones = zones.fill_null("") if zones.has_nulls() else zones
        if len(zones) and (zones == zones[0]).all():
            return self._to_utc(block, local, zones[0])
        utc = local.clear(len(local))
        for zone in zones.unique():
            utc = utc.fill_null(self._to_utc(block, local.set(zones != zone, None), zone))
        return utc

    def local(self, frame: pl.DataFrame) -> pl.Series:
        """The times of any rows, as their clock showed them."""
        return within(self._scheme.read(frame)["local"], EARLIEST, LATEST)

    def _read(self, frame: pl.DataFrame) -> pl.DataFrame:
        stamps = self._scheme.read(frame)
        if self._zone_column is None:
            return stamps
        own = stamps["zone"].replace("", None) if "zone" in stamps else None
        cells = texts(frame[self._zone_column])
        zones = cells.replace({cell: zone_of_cell(cell) for cell in cells.drop_nulls().unique()})
        return stamps.with_columns(zone=pl.coalesce(own, zones, pl.lit("")))

    def _to_utc(self, block: Block, local: pl.Series, written_zone: str) -> pl.Series:
        zone = find_zone(written_zone.strip(), is_stamp=True)
        if zone is None and self._zone is not None:
            zone = require_zone(self._zone)
        if zone is None or (written_zone and self.is_zone_assumed):
            block.reject(local.is_not_null(), "lacks a clear zone: give it with --tz", self._written(block))
            return local
        utc = self._clocks.setdefault(zone, WallClock(zone)).to_utc(local)
        if utc.null_count() > local.null_count():
            problem = f"was skipped or repeated when the clocks of {zone} changed: is --tz right?"
            block.reject(utc.is_null() & local.is_not_null(), problem, self._written(block))
        return utc

    def _written(self, block: Block) -> pl.Series:
        if len(self._scheme.columns) == 1:
            return block.frame[self._scheme.columns[0]]
        parts = [texts(block.frame[name]) for name in block.frame.columns if name in self._scheme.columns]
        return pl.select(time=pl.concat_str(parts, separator=" ", ignore_nulls=True)).to_series()
