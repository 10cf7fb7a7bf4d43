"""``streamtick live``."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from streamtick.cli.console import show_times, stdout, table_console
from streamtick.cli.interrupts import Interrupted
from streamtick.cli.options import EngineFlags, EngineOptions, ReadingFlags, open_ticks
from streamtick.cli.relay.adapters import AdapterArgument, AdapterName, adapter_command, start_adapter
from streamtick.cli.relay.delivery import Delivery, DeliveryFlags, DeliveryOptions
from streamtick.cli.relay.history import History
from streamtick.cli.relay.recorder import Recorder
from streamtick.cli.serving import ServiceFlags, ServiceOptions, serving
from streamtick.config import Config
from streamtick.dashboard.board import Board
from streamtick.dashboard.summary import summary
from streamtick.dashboard.terminal import follow
from streamtick.errors import InputError
from streamtick.feeding import Live
from streamtick.readers import ReadOptions
from streamtick.spelling import is_spelling_of
from streamtick.ticks import TickBatch
from streamtick.wire.addresses import ANY_LOCAL_PORT, SIGNALS_ADDRESS
from streamtick.wire.handshake import Key
from streamtick.wire.subscriber import subscribe
from streamtick.wording import listed

if TYPE_CHECKING:
    from streamtick.service.server import Server

log = logging.getLogger(__name__)

_STEP_OF_STOPPING_S = 0.3

live = adapter_command("live", "FEED [ARGUMENTS] [OPTIONS]")


@live.default
def _live(
    name: AdapterName = "--help",
    /,
    *arguments: AdapterArgument,
    publish: str = SIGNALS_ADDRESS,
    warm_up: Annotated[list[Path] | None, Parameter(consume_multiple=True)] = None,
    options: DeliveryFlags = None,
    reading: ReadingFlags = None,
    engine: EngineFlags = None,
    service: ServiceFlags = None,
) -> None:
    """Follow a live market, as in "live coinbase BTC-USD": a feed, the engine and a table in one.

    Args:
        name: One of the feeds below. "streamtick live FEED --help" shows its arguments.
        arguments: The feed's own arguments, such as a venue's symbols.
        publish: The address to publish signals on.
        warm_up: Tick files to run through the filters first, so that signals are ready at once.
    """
    options, reading = options or DeliveryOptions(), reading or ReadOptions()
    service = service or ServiceOptions()
    access = service.begin(publish)
    config = (engine or EngineOptions()).to_config(reading.tick_size)
    if warm_up == []:
        raise InputError("--warm-up needs at least one file")
    if not warm_up and reading != ReadOptions(tick_size=reading.tick_size):
        raise InputError(
            "here the reading options are for the files of --warm-up, and there are none. "
            'To play a file with them, use "replay" or "feed file"'
        )
    with contextlib.suppress(Interrupted), contextlib.ExitStack() as stack:
        batches = start_adapter(live, name, arguments, insecure=service.insecure)
        if batches is None:
            return
        stream = open_ticks(warm_up, reading, config) if warm_up else None
        # Before the engine starts, so that a wrong symbol is reported without that wait.
        tick_sizes = batches.tick_sizes() if isinstance(batches, Live) else {}
        config = _under_the_feeds_names(config, tick_sizes)
        buffer = options.buffer_for(batches)
        history = History(stream, tick_sizes) if stream else None
        recorder = stack.enter_context(Recorder(options.record))

        from streamtick.cli.relay.warm_up import open_warmed_server
        from streamtick.service.engines import log_counts

        if history:
            server = stack.enter_context(
                open_warmed_server(config, publish, history, recorder, service, access)
            )
            batches = history.followed_by(batches)
        else:
            server = stack.enter_context(serving(config, ANY_LOCAL_PORT, publish, service, access))
        delivery = Delivery(server.ingress.address, name, recorder, buffer, access.own_key)
        stack.callback(delivery.close)
        board = Board(tick_sizes)
        with contextlib.suppress(Interrupted):
            _Running(server, delivery, batches).show(board, access.own_key)
        stdout.print(summary(board))
        log_counts(server.engine)


def _under_the_feeds_names(config: Config, names: Collection[str]) -> Config:
    """So that a position in BTC-USD is one in COINBASE:BTC-USD. A feed need not know its names in advance."""
    symbols: dict[str, Mapping[str, Any]] = {}
    for typed, own in config.symbols.items():
        alike = [typed] if typed in names else [name for name in names if is_spelling_of(typed, name)]
        if len(alike) > 1:
            raise InputError(f"the settings name {typed}, which could be {' or '.join(alike)}")
        if names and not alike:
            log.warning("the settings name %s, but the feed has %s", typed, listed(list(names)))
        name = alike[0] if alike else typed
        if twice := symbols.get(name, {}).keys() & own.keys():
            raise InputError(f"{min(twice)} is given twice for {name}")
        symbols[name] = {**symbols.get(name, {}), **own}
    return replace(config, symbols=symbols)


class _Running:
    """The feed and the engine, each in a thread so that neither waits for the other or for the terminal."""

    def __init__(self, server: Server, delivery: Delivery, batches: Iterable[TickBatch]) -> None:
        self._server, self._delivery, self._batches = server, delivery, batches
        self._stop_feed, self._stop_engine = threading.Event(), threading.Event()
        self._feed_ended = False
        self._error: Exception | None = None

    def show(self, board: Board, key: Key) -> None:
        """Run until the feed ends, either thread fails or the user interrupts."""
        address = self._server.publisher.address
        log.info("publishing on %s; follow along with: streamtick watch %s", address, _reachable(address))
        show_times()
        with subscribe(_reachable(address), key=key) as subscription:
            self._server.serve(until=lambda: self._server.publisher.has_subscriber)
            engine, feed = self._start(self._run_engine), self._start(self._run_feed)
            try:
                follow(subscription, board, table_console(), self._raise_any_error)
            finally:
                # In this order, so that all that was recorded has also been published.
                self._stop_feed.set()
                feed.join(_STEP_OF_STOPPING_S)
                self._delivery.break_off()
                self._delivery.sender.flush(_STEP_OF_STOPPING_S)
                self._stop_engine.set()
                engine.join()

    def _start(self, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._error = self._error or error

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        return thread

    def _raise_any_error(self) -> None:
        if self._error:
            raise self._error

    def _run_feed(self) -> None:
        for batch in self._batches:
            if self._stop_feed.is_set():
                return
            self._delivery.send(batch)
        self._delivery.break_off()
        self._feed_ended = self._delivery.sender.flush()

    def _run_engine(self) -> None:
        self._server.serve(until=lambda: self._feed_ended or self._stop_engine.is_set())
        if self._feed_ended:
            self._server.heartbeat.beat(finished=True)


def _reachable(address: str) -> str:
    """Where to connect, given where a socket listens."""
    return address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
