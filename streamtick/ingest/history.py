"""This module makes tick files read as the past of a live feed, for ``--warm-up``."""

import itertools
import logging
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from streamtick.config import Config, nanoseconds
from streamtick.errors import InputError
from streamtick.ingest.streams import LatestTimes
from streamtick.market.spelling import plain
from streamtick.readers import TickStream
from streamtick.ticks import EVERY_SYMBOL, INSTRUMENT, QUOTE, SECOND, Clock, Instrument, TickBatch

log = logging.getLogger(__name__)

_LONGEST_OVERLAP, _LAST_MOMENTS = 60 * SECOND, 10 * SECOND


def refuse_the_future(most_ahead: int, batch: TickBatch) -> None:
    """History that is ahead of the wall clock would have the engine drop every live tick as late."""
    ahead = int(batch.records["ts"][batch.records["kind"] <= QUOTE].max(initial=0)) - time.time_ns()
    if ahead > most_ahead:
        raise InputError(
            f"the --warm-up history runs {ahead / SECOND:,.0f} s ahead of the clock: "
            "check the files' time zone (--tz)"
        )


class History:
    """The files' ticks under the feed's symbols and tick sizes, ending in a gap for each symbol.

    Args:
        stream: The files.
        tick_sizes: The feed's symbols. If it cannot name them in advance, the files are taken as they are.
        config: For the trading hours, so that a history that runs to the close ends with the close.
    """

    def __init__(
        self, stream: TickStream, tick_sizes: Mapping[str, float | None], config: Config | None = None
    ) -> None:
        self.stream, self._config = stream, config or Config()
        self._tick_sizes = tick_sizes
        rest = iter(stream)
        first = next(rest)  # its table has every symbol
        self._names = self._match(first.symbols)
        self._batches = itertools.chain([first], rest)
        self._ends: dict[str, int] = {}

    def __iter__(self) -> Iterator[TickBatch]:
        latest = LatestTimes()
        stated = [
            Instrument(name, size) for name in self._names.values() if (size := self._tick_sizes.get(name))
        ]
        yield TickBatch.from_messages(stated)
        for batch in self._batches:
            batch = self._without_own_tick_sizes(self._renamed(batch))
            latest.follow(batch)
            yield batch
        yield (closes := TickBatch.from_messages(self._closes(latest.times)))
        latest.follow(closes)
        # The market between the history and now was not observed, so it must not count as quiet.
        yield TickBatch.from_messages(latest.gaps())
        self._ends = latest.times

    def followed_by(self, batches: Iterable[TickBatch]) -> Iterator[TickBatch]:
        """Pass a feed through, refusing it if the engine would drop its ticks as older than the history."""
        for batch in batches:
            for ts, index, *_ in batch.records[batch.records["kind"] <= QUOTE].tolist() if self._ends else ():
                if (ahead := self._ends.pop(batch.symbols[index], 0) - ts) > _LONGEST_OVERLAP:
                    raise InputError(
                        f"the --warm-up history of {batch.symbols[index]} ends {ahead / SECOND:,.0f} s after "
                        "its first live tick: check the files' time zone (--tz)"
                    )
            yield batch

    def _closes(self, times: Mapping[str, int]) -> list[Clock]:
        """Clock marks for the sessions that the history saw out. No tick comes to close their last bars."""
        marks, end = [], max(times.values(), default=0)
        for symbol, ts in times.items():
            if hours := (own := self._config.for_symbol(symbol)).hours:
                closes = hours.session_at(ts).closes
                is_seen_out = closes - end <= _LAST_MOMENTS and closes - ts < nanoseconds(own.stale_after)
                marks += [Clock(closes, (symbol,))] if is_seen_out and closes <= time.time_ns() else []
        return sorted(marks, key=lambda mark: mark.ts)

    def _match(self, symbols: Sequence[str]) -> dict[str, str]:
        """The feed's name for each of the files' symbols that it has."""
        live = list(self._tick_sizes)
        if not live:
            return {symbol: symbol for symbol in symbols}
        names = {}
        for name in live:
            alike = [name] if name in symbols else [each for each in symbols if plain(each) == plain(name)]
            if len(alike) > 1:
                raise InputError(f"--warm-up has several histories for {name}: {', '.join(alike)}")
            names.update(dict.fromkeys(alike, name))
        if not names and len(symbols) == len(live) == 1 and self._is_named_after_a_file(symbols[0]):
            log.warning("taking the history named %s to be that of %s", symbols[0], live[0])
            names = {symbols[0]: live[0]}
        if not names:
            raise InputError(
                f"--warm-up has ticks of {', '.join(symbols[:5])}, but none of {', '.join(live[:5])}. "
                "For a file without a symbol column, say whose it is with --symbol"
            )
        if cold := [name for name in live if name not in names.values()]:
            log.warning("--warm-up has no history of %s", ", ".join(cold))
        return names

    def _is_named_after_a_file(self, symbol: str) -> bool:
        return ":" not in symbol and any(plain(symbol) in plain(path.name) for path in self.stream.paths)

    def _renamed(self, batch: TickBatch) -> TickBatch:
        kept = [index for index, symbol in enumerate(batch.symbols) if symbol in self._names]
        records = batch.records[np.isin(batch.records["symbol"], [EVERY_SYMBOL, *kept])]
        records["symbol"] = np.searchsorted([EVERY_SYMBOL, *kept], records["symbol"]) - 1
        return TickBatch(tuple(self._names[batch.symbols[index]] for index in kept), records)

    def _without_own_tick_sizes(self, batch: TickBatch) -> TickBatch:
        """Drop the files' tick sizes where the feed has its own, since a change would reset the filters."""
        keep = batch.records["kind"] != INSTRUMENT
        for row in np.flatnonzero(~keep):
            symbol, own = batch.symbols[batch.records["symbol"][row]], float(batch.records["price"][row])
            live = self._tick_sizes.get(symbol)
            keep[row] = live is None
            if live and not math.isclose(own, live):
                log.warning("%s: reading its history in the feed's ticks of %g, not %g", symbol, live, own)
        return batch[keep]
