"""The supervisor keeps one venue's stream flowing, by reconnecting after each failure."""

import logging
import time
from collections.abc import Iterator, Sequence

from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect

from streamtick.errors import InputError
from streamtick.ticks import TickBatch
from streamtick_feeds.connection import LONGEST_WAIT_S, Connection, Timing
from streamtick_feeds.events import TickSize
from streamtick_feeds.failures import Backoff, FeedError, http_failure
from streamtick_feeds.rest import TIMEOUT_S, USER_AGENT, Rest, RestPoller
from streamtick_feeds.symbols import choose
from streamtick_feeds.tape import Tape
from streamtick_feeds.venue import Listing, Venue

log = logging.getLogger(__name__)

_LARGEST_FRAME = 32 * 2**20  # Kraken's list of instruments takes megabytes

# The library would log, with a traceback, the failures that are reported here in a line.
_library_log = logging.getLogger(f"{__name__}.websockets")
_library_log.setLevel(logging.CRITICAL)


class Supervisor:
    """Iterate over it for batches of ticks. While there are none, it yields empty batches.

    The first batch that is not empty holds the tick sizes, and comes before it connects. It ends only by
    raising `InputError`: for a region block, or for what looks like a mistake before any tick has come.
    """

    def __init__(
        self, venue: Venue, typed: Sequence[str], ws_url: str, rest_url: str, timing: Timing
    ) -> None:
        self._venue, self._typed, self._ws_url, self._timing = venue, typed, ws_url, timing
        self._rest = Rest(venue, rest_url)
        self._backoff = Backoff(timing.first_retry_s)
        self._listings: list[Listing] = []

    def tick_sizes(self) -> dict[str, float | None]:
        """Check the symbols now, rather than when the first batch is asked for."""
        for _ in self._look_up():
            pass
        return {f"{self._venue.prefix}:{each.symbol}": each.tick_size for each in self._listings}

    def __iter__(self) -> Iterator[TickBatch]:
        yield from self._look_up()
        listings = self._listings
        tape = Tape(self._venue.prefix, [listing.symbol for listing in listings])
        timing = self._timing
        poller = RestPoller(self._rest, listings, refresh_s=timing.refresh_s, ask_s=timing.silence_s / 2)
        for symbol, tick_size, _ in listings:
            if tick_size:
                tape.add(TickSize(symbol, tick_size), 0)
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
                            for event in poller.poll(()):
                                tape.add(event, time.monotonic_ns())
                        yield nothing
        finally:
            for tally in (*tape.tallies, self._venue.unreadable):
                tally.report()

    def _look_up(self) -> Iterator[TickBatch]:
        while not self._listings:
            try:
                self._listings = choose(self._typed, self._rest.listings(), self._venue.name)
                self._backoff.succeeded()
            except FeedError as error:
                yield from self._wait_after(error, has_worked=False)

    def _stream(self, symbols: Sequence[str], tape: Tape, poller: RestPoller) -> Iterator[TickBatch]:
        """Stream until a `FeedError`."""
        url = self._venue.stream_url(self._ws_url, symbols)
        try:
            with connect(
                url,
                user_agent_header=USER_AGENT,
                open_timeout=TIMEOUT_S,
                close_timeout=0.2,  # neither a gap nor Ctrl-C should wait for a dead peer
                ping_timeout=None,  # the watchdog decides
                max_size=_LARGEST_FRAME,
                max_queue=4096,
                logger=_library_log,
            ) as socket:
                log.info("%s: connected, following %s", self._venue.name, ", ".join(symbols))
                yield from Connection(socket, self._venue, symbols, tape, poller, self._timing)
        except InvalidStatus as error:
            response = error.response
            retry_after = next(iter(response.headers.get_all("Retry-After")), None)
            body = bytes(response.body or b"")
            raise http_failure(self._venue, url, response.status_code, retry_after, body) from None
        except ImportError as error:
            raise InputError(f"cannot use the proxy that this system names: {error}") from None
        except (WebSocketException, OSError, EOFError) as error:
            raise FeedError(f"cannot connect to {self._ws_url}: {error}") from None

    def _wait_after(self, error: FeedError, *, has_worked: bool) -> Iterator[TickBatch]:
        if error.suspect and not has_worked:
            raise InputError(f"{self._venue.name}: {error}") from None
        wait_s = self._backoff.wait_after(error, time.monotonic())
        log.warning("%s: %s; reconnecting in %.1f s", self._venue.name, error, wait_s)
        deadline = time.monotonic() + wait_s
        while (left_s := deadline - time.monotonic()) > 0:
            time.sleep(min(left_s, LONGEST_WAIT_S))
            yield TickBatch.from_messages([])
