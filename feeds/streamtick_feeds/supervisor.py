"""The supervisor keeps one venue's stream flowing, by reconnecting after each failure."""

import heapq
import logging
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

from streamtick.ingest.streams import Wanted
from streamtick.ticks import SECOND, TickBatch
from streamtick.wording import listed
from streamtick_feeds.background import awaited, opened, pause
from streamtick_feeds.connection import Connection, Timing
from streamtick_feeds.events import TickSize
from streamtick_feeds.failures import Backoff, FeedError
from streamtick_feeds.history import Fetch, report_shortfall
from streamtick_feeds.poller import RestPoller
from streamtick_feeds.rest import Rest
from streamtick_feeds.sockets import Sockets
from streamtick_feeds.symbols import choose, without_list
from streamtick_feeds.tape import Tape
from streamtick_feeds.venue import Listing, Venue
from streamtick_feeds.watchdog import Watchdog

log = logging.getLogger(__name__)

_OVERLAPS_TO_CONNECT = 5  # history waits no longer than this for the stream


class Supervisor:
    """Iterate over it for batches of ticks. While there are none, it yields empty batches.

    The first batch that is not empty holds the tick sizes, and comes before it connects. It ends only by
    raising `InputError`: for a region block, or for what looks like a mistake before any tick has come.
    """

    def __init__(
        self, venue: Venue, typed: Sequence[str], ws_url: str, rest_url: str | None, timing: Timing
    ) -> None:
        self._venue, self._typed, self._ws_url, self._timing = venue, typed, ws_url, timing
        self._rest = Rest(venue, rest_url)
        self._backoff = Backoff(timing.first_retry_s)
        self._watchdog = Watchdog(round(timing.silence_s * SECOND))
        self._listings: list[Listing] = []
        self._connection: Connection | None = None
        self._begun: Iterator[TickBatch] | None = None  # the stream, if fetching history has started it

    def tick_sizes(self) -> dict[str, float | None]:
        """Check the symbols now, rather than when the first batch is asked for."""
        for _ in self._look_up():
            pass
        return {f"{self._venue.prefix}:{each.symbol}": each.tick_size for each in self._listings}

    def __iter__(self) -> Iterator[TickBatch]:
        yield from self._look_up()
        yield from self._begun or self._follow(self._new_tape())

    def history(self, wanted: Mapping[str, Wanted]) -> Iterator[tuple[float, TickBatch]]:
        """Recent trades. The stream is started first and kept for later, so that they overlap it."""
        self.tick_sizes()
        timing, tape, held = self._timing, self._new_tape(), list[TickBatch]()
        stream, nothing = self._follow(tape), TickBatch.from_messages([])
        self._begun = _after(held, stream)
        give_up_at = time.monotonic() + _OVERLAPS_TO_CONNECT * timing.overlap_s
        while self._subscribed_s() < timing.overlap_s and time.monotonic() < give_up_at:
            held.append(next(stream))
            yield 0.0, nothing
        overlapped = self._connection if self._subscribed_s() else None
        own = {symbol.partition(":")[2]: each for symbol, each in wanted.items()}
        now = tape.time_at(time.monotonic_ns(), self._rest.clock_offset)
        fetch = Fetch(self._rest, own, now, timing.history_s)
        while not fetch.is_over:
            held.append(next(stream))
            yield fetch.progress, nothing
        overlaps = overlapped is not None and overlapped is self._connection
        messages = [
            tape.join(symbol, past.trades(), overlaps=overlaps) for symbol, past in fetch.pasts.items()
        ]
        shares = {symbol: past.share for symbol, past in fetch.pasts.items()}
        report_shortfall(self._venue.name, shares, fetch.problem)
        yield 1.0, TickBatch.from_messages(heapq.merge(*messages, key=lambda each: getattr(each, "ts", 0)))

    def _subscribed_s(self) -> float:
        since = self._connection and self._connection.subscribed_at
        return (time.monotonic_ns() - since) / SECOND if since else 0.0

    def _look_up(self) -> Iterator[TickBatch]:
        venue = self._venue
        while not self._listings:
            try:
                self._listings = choose(map(venue.spelled, self._typed), self._known(), venue.name)
                self._backoff.succeeded()
            except FeedError as error:
                yield from self._wait_after(error, has_worked=False)

    def _known(self) -> Iterable[Listing]:
        """The instruments to choose from. Their terms are noted on the way."""
        venue, rest = self._venue, self._rest
        if venue.has_listings and rest.base_url:
            return rest.listings()
        terms = without_list(self._typed, venue) if venue.has_listings else venue.terms(self._typed)
        rest.terms.update((each.symbol, each) for each in terms)
        if venue.has_listings:
            return [Listing(symbol, None) for symbol in rest.terms]
        return venue.listings(self._typed)

    def _new_tape(self) -> Tape:
        tape = Tape(
            self._venue.prefix, [listing.symbol for listing in self._listings], grid=self._venue.tick_size_at
        )
        for listing in self._listings:
            if listing.tick_size:
                tape.add(TickSize(listing.symbol, listing.tick_size), 0)
        for listing in self._listings:
            if found := self._rest.terms.get(listing.symbol):
                tape.state_terms(*found)
        return tape

    def _follow(self, tape: Tape) -> Iterator[TickBatch]:
        timing = self._timing
        poller = RestPoller(
            self._rest, self._listings, refresh_s=timing.refresh_s, ask_s=timing.silence_s / 2
        )
        try:
            yield TickBatch.from_messages(tape.take())
            while True:
                ticks_before = tape.ticks
                try:
                    yield from self._stream(poller.trading(), tape, poller)
                except FeedError as error:
                    tape.disconnect(poller.clock_offset)
                    yield TickBatch.from_messages(tape.take())
                    if tape.ticks > ticks_before:
                        self._backoff.succeeded()
                    poller.hurry()  # listings often change during maintenance
                    for nothing in self._wait_after(error, has_worked=tape.ticks > 0):
                        if error.suspect:  # it may have been refused for a symbol that is gone
                            for event in poller.poll({}):
                                tape.add(event, time.monotonic_ns())
                        yield nothing
        finally:
            for tally in (*tape.tallies, self._venue.unreadable):
                tally.report()

    def _stream(self, symbols: Sequence[str], tape: Tape, poller: RestPoller) -> Iterator[TickBatch]:
        """Stream until a `FeedError`."""
        venue = self._venue
        with opened(partial(Sockets, venue, venue.stream_urls(self._ws_url, symbols))) as opening:
            sockets = yield from awaited(opening)
            log.info("%s: connected, following %s", venue.name, listed(symbols))
            self._connection = Connection(sockets, venue, symbols, tape, poller, self._watchdog, self._timing)
            try:
                yield from self._connection
            finally:
                self._connection = None

    def _wait_after(self, error: FeedError, *, has_worked: bool) -> Iterator[TickBatch]:
        yield from pause(self._backoff.announce(self._venue.name, error, has_worked=has_worked))


def _after(held: list[TickBatch], stream: Iterator[TickBatch]) -> Iterator[TickBatch]:
    yield from held
    held.clear()
    yield from stream
