"""This module holds `read_ticks`, which merges files into one stream of ticks in time order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from streamtick.readers.options import ReadOptions
from streamtick.ticks import EVERY_SYMBOL, INSTRUMENT, RECORD, Records, TickBatch, is_position_name
from streamtick.wording import listed

if TYPE_CHECKING:
    from streamtick.readers.bars.series import Bars
    from streamtick.readers.loading import Loaded

_LOADING_SHARE = 0.3
"""How much of the progress goes to reading the files through, before the first batch."""


class TickStream:
    """Batches of ticks in time order, each symbol declared before its first tick.

    The files are recognised on construction, and read through when the first batch is asked for. A bad row
    therefore stops a replay before its first signal. The stream can be iterated more than once.
    """

    def __init__(self, sources: Sequence[Any], options: ReadOptions) -> None:
        from streamtick.readers.inputs import Inputs  # loads polars

        self.options = options
        self.inputs = Inputs(sources, options)
        self.paths = self.inputs.paths
        """The files that are read."""
        self._share_given = 0.0
        self._stated_tick_size: Callable[[str], float | None] = lambda symbol: None

    @property
    def progress(self) -> float:
        """From 0 to 1. Another thread may read it, to show the wait for the first batch too."""
        return _LOADING_SHARE * self.inputs.share_read + (1 - _LOADING_SHARE) * self._share_given

    def require_zone(self, purpose: str) -> None:
        """Refuse files whose zone is only assumed, since `purpose`, such as "a session", depends on it."""
        self.inputs.require_zone(purpose)

    def take_tick_sizes(self, stated: Callable[[str], float | None]) -> None:
        """Infer no tick size for a symbol that `stated` gives one. Call it before the first batch."""
        self._stated_tick_size = stated

    @property
    def has_positions(self) -> bool:
        """Whether a recording among the files has any. If there is one, this reads them all."""
        has_recordings = any(reader.layout_name == "messages" for reader in self.inputs.readers)
        return has_recordings and any(map(is_position_name, self.loaded.symbols))

    @cached_property
    def loaded(self) -> "Loaded":
        """The ticks, and the account of what was left out."""
        from streamtick.readers.loading import Loaded

        return Loaded(self.inputs, self.options, self._stated_tick_size)

    @cached_property
    def bars(self) -> "Bars | None":
        """What the inputs hold, if they are bars or prices at a regular interval."""
        from streamtick.readers.bars.series import find_bars
        from streamtick.readers.wording import blaming

        if not all(hasattr(reader, "holds") for reader in self.inputs.readers):
            return None  # a recording is replayed as it was taken
        self.loaded  # noqa: B018 - its errors already name their file
        with blaming(listed([reader.label for reader in self.inputs.readers], 3)):
            return find_bars(self._rows(), self.inputs.holds)

    def __iter__(self) -> Iterator[TickBatch]:
        if not (self.inputs.holds and (bars := self.bars)):
            return self._rows()
        from streamtick.readers.bars.trades import BarTrades, Terms

        return iter(
            BarTrades(bars, self.options.stamped, lambda _: Terms(bars.length, self.options.tick_size))
        )

    def _rows(self) -> Iterator[TickBatch]:
        loaded = self.loaded
        symbols = tuple(loaded.symbols[index] for index in loaded.chosen)
        declarations = np.zeros(len(loaded.tick_sizes), RECORD)
        declarations[["kind", "ask", "size", "ask_size"]] = INSTRUMENT, np.nan, np.nan, np.nan
        declarations["symbol"] = list(loaded.tick_sizes)
        declarations["price"] = list(loaded.tick_sizes.values())
        yield TickBatch(symbols, self._chosen(declarations))
        given = 0
        declared = dict(loaded.tick_sizes)
        has_recorded_sizes = any(account.tick_size for account in loaded.ledger.accounts.values())
        for records in loaded.spool:
            given += len(records)
            self._share_given = given / loaded.spool.count
            kept = self._chosen(self._without_repeats(records, declared) if has_recorded_sizes else records)
            if len(kept):
                yield TickBatch(symbols, kept)

    def _without_repeats(self, records: Records, declared: dict[int, float]) -> Records:
        """Keep a recording's instrument messages only where they change a tick size that is not stated."""
        keep = records["kind"] != INSTRUMENT
        for row in np.flatnonzero(~keep) if self.options.tick_size is None else ():
            symbol, tick_size = int(records["symbol"][row]), float(records["price"][row])
            keep[row] = declared.get(symbol) != tick_size
            declared[symbol] = tick_size
        return records.compress(keep)

    def _chosen(self, records: Records) -> Records:
        chosen = self.loaded.chosen
        if len(chosen) == len(self.loaded.symbols):
            return records
        kept = records[np.isin(records["symbol"], (*chosen, EVERY_SYMBOL))]
        kept["symbol"] = np.minimum(kept["symbol"], 0)
        return kept


def read_ticks(source: Any, *more_sources: Any, **options: Any) -> TickStream:
    """Read ticks as one stream in time order.

    A source is a file, a folder, a glob, "-" for standard input, a polars or pandas frame, or a list.
    The options are the commands' reading options as keywords, such as ``symbol``, ``tz``, ``tick_size`` and
    ``skip_bad_rows``. ``columns`` may also be a mapping, such as ``{"time": "Stamp"}``.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"time": ["2024-01-02T14:30:00Z"], "price": [181.52]})
    >>> for batch in read_ticks(frame, symbol="IBM", tick_size=0.01):
    ...     print(*batch.messages())
    Instrument(symbol='IBM', tick_size=0.01)
    Trade(symbol='IBM', ts=1704205800000000000, price=181.52, size=None)
    """
    known = [option.name for option in fields(ReadOptions)]
    if unknown := options.keys() - known:
        raise TypeError(f"read_ticks has no option {min(unknown)!r}: choose from {', '.join(known)}")
    if isinstance(columns := options.get("columns"), Mapping):
        options["columns"] = ",".join(f"{role}={column or ''}" for role, column in columns.items())
    sources = list(source) if isinstance(source, list | tuple | set | Iterator) else [source]
    return TickStream([*sources, *more_sources], ReadOptions(**options))
