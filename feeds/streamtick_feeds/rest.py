"""This module asks a venue's REST API for its instruments, and whether a silent stream has missed trades."""

import gzip
import logging
import math
import threading
import time
import urllib.error
import urllib.request
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from http.client import HTTPException
from typing import Any, TypeVar

import msgspec

from streamtick_feeds.events import Event, LatestTrade, TickSize
from streamtick_feeds.failures import FeedError, http_failure
from streamtick_feeds.venue import MALFORMED, Listing, Venue

log = logging.getLogger(__name__)

Reading = TypeVar("Reading")

USER_AGENT = "streamtick"  # some venues turn away Python's own
TIMEOUT_S = 15.0


class Rest:
    """Blocking requests. They raise `FeedError`, or `InputError` for a region block.

    Attributes:
        clock_offset: The venue's time minus `time.monotonic_ns`, by its last list or else by our wall clock.
    """

    def __init__(self, venue: Venue, base_url: str) -> None:
        self.venue = venue
        self.clock_offset: int | None = None
        self._base_url = base_url.rstrip("/")

    def listings(self, symbols: Sequence[str] = ()) -> list[Listing]:
        """At least these symbols or, given none, all."""

        def read(reply: Any) -> list[Listing]:
            self.clock_offset = (self.venue.server_time(reply) or time.time_ns()) - time.monotonic_ns()
            if not (listings := list(self.venue.listings(reply))):
                raise ValueError("an empty list")
            return listings

        return self.get(self.venue.listings_path(symbols), read)

    def get(self, path: str, read: Callable[[Any], Reading]) -> Reading:
        """Fetch JSON, and return what `read` makes of it."""
        url = self._base_url + path
        request = urllib.request.Request(url, headers={"User-Agent": USER_AGENT, "Accept-Encoding": "gzip"})
        try:
            try:
                with urllib.request.urlopen(request, timeout=TIMEOUT_S) as response:
                    body = _body(response)
            except urllib.error.HTTPError as refusal:
                with refusal:
                    retry_after = refusal.headers.get("Retry-After")
                    raise http_failure(self.venue, url, refusal.code, retry_after, _body(refusal)) from None
        except (OSError, HTTPException, EOFError, zlib.error) as error:
            raise FeedError(f"cannot reach {self._base_url}: {getattr(error, 'reason', error)}") from None
        try:
            return read(msgspec.json.decode(body))
        except (msgspec.MsgspecError, *MALFORMED):
            start = body[:200].decode(errors="replace")
            raise FeedError(f"unexpected reply from {url}: {start!r}", suspect=True) from None


def _body(response: Any) -> bytes:
    body: bytes = response.read()
    return gzip.decompress(body) if response.headers.get("Content-Encoding") == "gzip" else body


class RestPoller:
    """Asks in the background, one request at a time, so that the stream never waits for an answer."""

    def __init__(self, rest: Rest, listings: Sequence[Listing], *, refresh_s: float, ask_s: float) -> None:
        self._rest, self._refresh_s, self._ask_s = rest, refresh_s, ask_s
        self._tick_sizes = {listing.symbol: listing.tick_size for listing in listings}
        self._closed: set[str] = set()
        self._answer: Future[list[Event]] | None = None
        self._refreshed_at = time.monotonic()
        self._asked_at = self._barred_until = -math.inf
        self._hurried = self._failing = False
        self._hurry_s = self._shortest_hurry_s = refresh_s / 60
        self._asked_about: dict[str, float] = {}

    @property
    def clock_offset(self) -> int | None:
        return self._rest.clock_offset

    def trading(self) -> list[str]:
        """The symbols to subscribe to. One that has been delisted can have a whole request refused."""
        return [each for each in self._tick_sizes if each not in self._closed] or list(self._tick_sizes)

    def returned(self, subscribed: Sequence[str]) -> list[str]:
        """The symbols that were left out of a subscription, and are trading again."""
        return sorted(self._tick_sizes.keys() - self._closed - set(subscribed))

    def hurry(self) -> None:
        """Check the tick sizes sooner than usual, though less so each time that it proves needless."""
        self._hurried = True

    def poll(self, silent_symbols: Sequence[str]) -> list[Event]:
        """Return what has been learned, and ask whatever is due. Never waits."""
        now = time.monotonic()
        if self._answer is not None:
            return self._collect(self._answer, now) if self._answer.done() else []
        if now < self._barred_until:
            return []
        if now - self._refreshed_at >= (self._hurry_s if self._hurried else self._refresh_s):
            doubled_s = min(2 * self._hurry_s, self._refresh_s)
            self._hurry_s = doubled_s if self._hurried else self._shortest_hurry_s
            self._refreshed_at, self._hurried = now, False
            self._start(self._review_listings)
        elif silent_symbols and now - self._asked_at >= self._ask_s:
            symbol = min(silent_symbols, key=lambda each: self._asked_about.get(each, -math.inf))
            if path := self._rest.venue.latest_trade_path(symbol):
                self._asked_at = self._asked_about[symbol] = now
                self._start(partial(self._latest_trade, symbol, path))
        return []

    def _start(self, request: Callable[[], list[Event]]) -> None:
        answer = self._answer = Future[list[Event]]()

        def work() -> None:
            try:
                answer.set_result(request())
            except Exception as error:
                answer.set_exception(error)

        # Not an executor, whose threads would hold up the exit until a hung request timed out.
        threading.Thread(target=work, name="streamtick-rest-poller", daemon=True).start()

    def _collect(self, answer: Future[list[Event]], now: float) -> list[Event]:
        self._answer = None
        try:
            events = answer.result()
        except FeedError as error:
            self._barred_until = now + error.wait_s
            if not self._failing:
                log.warning("%s: a background check failed: %s", self._rest.venue.name, error)
            self._failing = True
            return []
        self._failing = False
        return events

    def _review_listings(self) -> list[Event]:
        # One delisted symbol can spoil a request that names it, so after a failure ask for the whole list.
        listings = self._rest.listings(() if self._failing else list(self._tick_sizes))
        closed = self._tick_sizes.keys() - {each.symbol for each in listings if not each.closed}
        for symbol in sorted(closed - self._closed):
            log.warning("%s no longer lists %s as trading", self._rest.venue.name, symbol)
        self._closed = closed
        # Only changes count, lest a cached list undo what the stream has announced.
        listed = {symbol: size for symbol, size, _ in listings if size}
        changed = {
            symbol: size for symbol, size in listed.items() if self._tick_sizes.get(symbol, size) != size
        }
        self._tick_sizes.update(changed)
        return [TickSize(*change) for change in changed.items()]

    def _latest_trade(self, symbol: str, path: str) -> list[Event]:
        trade_id = self._rest.get(path, self._rest.venue.latest_trade_id)
        return [] if trade_id is None else [LatestTrade(symbol, trade_id)]
