"""This module runs one websocket connection, from subscribing until it fails or stalls."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import msgspec
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection

from streamtick.ticks import SECOND, TickBatch
from streamtick_feeds.events import Event, Farewell, Notice, Refusal
from streamtick_feeds.failures import FeedError
from streamtick_feeds.rest import RestPoller
from streamtick_feeds.tape import Tape
from streamtick_feeds.venue import Venue
from streamtick_feeds.watchdog import Watchdog

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 0.1
"""Between batches, even if empty, so that a caller in another thread can stop promptly."""

_FRAMES_PER_BATCH = 500


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The supervisor's timeouts and intervals, in seconds."""

    silence_s: float = 10.0
    """With no frame for this long, a connection is dead."""
    beat_s: float = 0.5
    """Between clock marks, and between checks."""
    probe_s: float = 1.0
    """The silence after which the venue is probed."""
    keep_alive_s: float = 15.0
    """Between probes on a busy connection."""
    hiccup_s: float = 2.5
    """After a longer silence, frames may have been held up on the way."""
    hold_s: float = 1.0
    """How long ticks wait for a time to check the venue's clock by."""
    first_hold_s: float = 5.0
    """The same, when the venue has yet to give any time."""
    first_retry_s: float = 1.0
    refresh_s: float = 60.0
    """Between checks of the tick sizes."""


class Connection:
    """Iterate over it for batches of ticks, until it raises a `FeedError` that says how it ended."""

    def __init__(
        self,
        socket: ClientConnection,
        venue: Venue,
        symbols: Sequence[str],
        tape: Tape,
        poller: RestPoller,
        timing: Timing,
    ) -> None:
        self._socket, self._venue, self._symbols = socket, venue, symbols
        self._tape, self._poller, self._timing = tape, poller, timing
        now = self._probed_at = self._unsure_since = time.monotonic_ns()
        self._watchdog = Watchdog(symbols, round(timing.silence_s * SECOND), now)
        self._farewell: str | None = None

    def __iter__(self) -> Iterator[TickBatch]:
        for request in self._venue.subscriptions(self._symbols):
            self._send(msgspec.json.encode(request).decode())
        beat = round(self._timing.beat_s * SECOND)
        next_beat = time.monotonic_ns() + beat
        while True:
            self._receive(min(LONGEST_WAIT_S, self._timing.beat_s))
            if self._farewell:
                raise FeedError(self._farewell, planned=True)
            if (now := time.monotonic_ns()) >= next_beat:
                next_beat = now + beat
                self._check(now)
                self._keep_time(now)
                self._probe(now)
            yield TickBatch.from_messages(self._tape.take())

    def _send(self, frame: str) -> None:
        with contextlib.suppress(ConnectionClosed):  # receiving will tell, after the frames still queued
            self._socket.send(frame)

    def _receive(self, wait_s: float) -> None:
        """Wait for a frame, then take those that have come with it."""
        for _ in range(_FRAMES_PER_BATCH):
            try:
                frame = self._socket.recv(wait_s, decode=False)
            except TimeoutError:
                return
            except ConnectionClosed as closed:
                how = f"closed by the venue, with {closed.rcvd}" if closed.rcvd else "the connection broke"
                raise self._ending(f"disconnected: {self._farewell or how}") from None
            wait_s, now = 0, time.monotonic_ns()
            if now - self._watchdog.heard_at > self._timing.hiccup_s * SECOND and not self._tape.clock_unsure:
                self._tape.clock_unsure, self._unsure_since = True, now
            self._watchdog.heard_at = now
            for event in self._venue.read(frame):
                self._handle(event, now)

    def _handle(self, event: Event, now: int) -> None:
        self._watchdog.see(event, now)
        match event:
            case Refusal(text) | Notice(text):
                log.warning("%s says: %s", self._venue.name, text)
            case Farewell(text):
                self._farewell = text
            case _:
                self._tape.add(event, now)

    def _check(self, now: int) -> None:
        if self._tape.off_grid:
            self._tape.off_grid = False
            self._poller.hurry()
        for event in self._poller.poll(self._watchdog.silent_symbols(now)):
            self._handle(event, now)
        if complaint := self._watchdog.complaint(now):
            raise self._ending(complaint)
        if back := self._poller.returned(self._symbols):
            raise FeedError(f"{', '.join(back)} is trading again", planned=True)
        for tally in (*self._tape.tallies, self._venue.unreadable):
            tally.report_if_due()

    def _keep_time(self, now: int) -> None:
        hold_s = self._timing.hold_s if self._tape.clock.known else self._timing.first_hold_s
        if self._tape.clock_unsure and now - self._unsure_since >= hold_s * SECOND:
            self._tape.settle(self._poller.clock_offset)
        self._tape.mark(self._watchdog.heard_at)

    def _probe(self, now: int) -> None:
        silent = now - self._watchdog.heard_at >= self._timing.probe_s * SECOND
        interval_s = self._timing.probe_s if silent else self._timing.keep_alive_s
        if self._venue.probe and now - self._probed_at >= interval_s * SECOND:
            self._probed_at = now
            self._send(self._venue.probe)

    def _ending(self, how: str) -> FeedError:
        if refusal := self._watchdog.refusal:
            return FeedError(f"the subscription was refused: {refusal}", suspect=True)
        return FeedError(how, planned=self._farewell is not None)
