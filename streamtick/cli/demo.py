"""``streamtick demo`` plays the bundled simulated day through a real server to a table or a web page."""

import contextlib
import itertools
import logging
import math
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from streamtick.cli.console import stdout, table_console
from streamtick.cli.interrupts import Interrupted
from streamtick.cli.samples import sample_files
from streamtick.cli.watch import StyleFlags
from streamtick.config import Config
from streamtick.dashboard.board import Board
from streamtick.dashboard.display import Display
from streamtick.dashboard.screen import follow
from streamtick.dashboard.summary import summary
from streamtick.dashboard.web import page_socket
from streamtick.ingest.pacing import paced
from streamtick.readers import read_ticks
from streamtick.ticks import SECOND, TickBatch
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.sender import Sender
from streamtick.wire.subscriber import subscribe

if TYPE_CHECKING:
    from streamtick.service.server import Server

log = logging.getLogger(__name__)

_CRASH = [int(datetime(2024, 3, 14, 19, *at, tzinfo=UTC).timestamp()) * SECOND for at in ((9, 30), (13, 0))]

_CONFIG = Config(
    positions={"SIM-STOCK": 1_000, "SIM-BANK": -10_000, "SIM-FX": 100_000},
    book_currency="USD",
    book_var_limit=1_000,
    book_loss_limit=10_000,
    session="Mon-Fri 09:30-16:00 America/New_York",
)

# Times real time: before the crash, during it and after it.
_SPEEDS_AT_A_TERMINAL = 1_500.0, 30.0, 750.0
_SPEEDS_ON_A_PAGE = 500.0, 15.0, 200.0


def demo(
    *, speed: float | None = None, web: bool = False, port: int | None = None, style: StyleFlags = None
) -> None:
    """Replay a simulated day through real sockets to a live table, and end with a summary.

    Args:
        speed: Times real time. By default the day takes half a minute, slowing for the crash; a minute on
            a page; and into a pipe as little as it can.
        web: Show it on a page with charts. It starts when the page is opened, and stays until Ctrl-C.
        port: The page's port. By default 5557, or any free one if that is taken.

    Examples:
        # A day with a crash, in the terminal
        streamtick demo
        # The same day in a browser
        streamtick demo --web
    """
    batches: Iterable[TickBatch] = read_ticks(sample_files())
    if speed is None and (web or stdout.is_terminal):
        batches = _slowing_for_the_crash(batches, _SPEEDS_ON_A_PAGE if web else _SPEEDS_AT_A_TERMINAL)
    batches = paced(batches, speed)
    display = Display.of(style)
    board, stop, outcome = Board(), threading.Event(), Future[None]()
    board.pulse.patience_s = math.inf  # the engine pauses for its fits, and its failure ends this process

    def check() -> None:
        if outcome.done():
            outcome.result()

    with contextlib.ExitStack() as stack:
        listening = stack.enter_context(page_socket(web, port))

        from streamtick.service.server import open_server

        server = stack.enter_context(open_server(_CONFIG, ANY_LOCAL_PORT, ANY_LOCAL_PORT, replaying=True))
        log.info("Simulated ticks: calm at 11:00 in New York, a burst at 13:00 and a crash at 15:10.")
        log.info("Follow along with: streamtick watch %s", server.publisher.address)
        begin = threading.Event()
        thread = threading.Thread(target=_play, args=(server, batches, begin, stop, outcome), daemon=True)
        subscription = stack.enter_context(subscribe(server.publisher.address))
        thread.start()
        # Last first: a lossless publisher can wait on the subscription until it is closed.
        for end in (thread.join, subscription.close, stop.set):
            stack.callback(end)
        if listening:
            from streamtick.dashboard.web.server import serve

            log.info("The day begins when the page is opened.")
            with contextlib.suppress(Interrupted):
                serve(listening, subscription, board, display, check=check, on_open=begin.set)
        else:
            begin.set()
            display = follow(subscription, board, display, table_console(), check)
    if board.last_ts is not None:
        stdout.print(summary(board, display))


def _slowing_for_the_crash(batches: Iterable[TickBatch], speeds: Iterable[float]) -> Iterator[TickBatch]:
    day = TickBatch.concatenate(list(batches))
    cuts = np.searchsorted(np.maximum.accumulate(day.records["ts"]), _CRASH)
    for (start, end), speed in zip(itertools.pairwise([0, *cuts, len(day)]), speeds, strict=True):
        yield from paced([day[start:end]], speed)


def _play(
    server: "Server",
    batches: Iterable[TickBatch],
    begin: threading.Event,
    stop: threading.Event,
    outcome: Future[None],
) -> None:
    """Alternate between sending a batch and serving it, in one thread."""
    try:
        server.serve(until=lambda: stop.is_set() or (begin.is_set() and server.publisher.has_subscriber))
        with Sender(server.ingress.address, name="demo", patience_s=60) as sender:
            for batch in batches:
                sender.send(batch)
                server.serve(until=lambda: stop.is_set() or sender.flush(0.001))
                if stop.is_set():
                    sender.close()
                    return
        server.heartbeat.beat(finished=True)
    except Exception as error:
        outcome.set_exception(error)
