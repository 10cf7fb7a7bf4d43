"""``streamtick live`` runs a feed, an engine and a table in one process."""

import contextlib
import logging
from collections.abc import Iterable

from streamtick.cli.adapters import DeliveryFlags, DeliveryOptions, FeedArgument, FeedName, start_adapter
from streamtick.cli.console import show_times, stdout, table_console, with_progress
from streamtick.cli.interrupts import until_stopped
from streamtick.cli.options import EngineFlags, EngineOptions, ReadingFlags, open_ticks
from streamtick.cli.parsing import adapter_command
from streamtick.cli.serving import ServiceFlags, ServiceOptions, serving
from streamtick.cli.warming import WarmUpFiles, check_reading, keep_standing_alerts, warm_up_on
from streamtick.cli.watch import StyleFlags
from streamtick.config import Config
from streamtick.dashboard.board import Board
from streamtick.dashboard.display import Display
from streamtick.dashboard.screen import follow
from streamtick.dashboard.summary import summary
from streamtick.errors import InputError
from streamtick.ingest.adapters import under_feed_symbols, with_feed_calendar
from streamtick.ingest.check import Check
from streamtick.ingest.delivery import Delivery
from streamtick.ingest.history import History
from streamtick.ingest.recent import ReadAhead, RecentHistory, wanted_for
from streamtick.ingest.recorder import Recorder
from streamtick.ingest.streams import Live
from streamtick.readers import ReadOptions
from streamtick.runtime.pool import open_pool
from streamtick.ticks import TickBatch
from streamtick.wire.addresses import ANY_LOCAL_PORT, SIGNALS_ADDRESS
from streamtick.wire.subscriber import subscribe

log = logging.getLogger(__name__)

live = adapter_command("live")


@live.default
def _live(
    name: FeedName = "--help",
    /,
    *arguments: FeedArgument,
    publish: str = SIGNALS_ADDRESS,
    warm_up: WarmUpFiles = None,
    options: DeliveryFlags = None,
    reading: ReadingFlags = None,
    engine: EngineFlags = None,
    service: ServiceFlags = None,
    no_warm_up: bool = False,
    check: bool = False,
    style: StyleFlags = None,
) -> None:
    """Follow a live market, as in "live coinbase BTC-USD": a feed, the engine and a table in one.

    Args:
        name: One of the feeds below. "streamtick live FEED --help" shows its arguments.
        arguments: The feed's own arguments, such as a venue's symbols.
        publish: The address to publish signals on.
        warm_up: Tick files to run through the filters first, in place of the venue's recent history.
        no_warm_up: Start cold, and do not ask the venue for its recent history.
        check: Only follow the feed for half a minute, and report what arrived and what was not understood.

    Examples:
        # Two pairs on Coinbase, which needs no key
        streamtick live coinbase BTC-USD ETH-USD
        # Half a bitcoin, with an alert when its VaR is above $500
        streamtick live kraken btc/usd --position btc/usd=0.5 \\
            --book-var-limit 500
        # See what a venue sends before you rely on it
        streamtick live okx btc/usdt --check
    """
    options, reading = options or DeliveryOptions(), reading or ReadOptions()
    service = service or ServiceOptions()
    access = service.begin(publish)
    config = (engine or EngineOptions()).to_config(reading.tick_size, reading)
    check_reading(warm_up, reading, config)
    if warm_up and no_warm_up:
        raise InputError("give --warm-up or --no-warm-up, not both")
    if check and (warm_up or options.record or service.state):
        raise InputError(
            "--check starts no engine and writes nothing, so leave out --warm-up, --record and --state"
        )
    with until_stopped(), contextlib.ExitStack() as stack:
        batches = start_adapter(live, name, arguments, insecure=service.insecure)
        if batches is None:
            return
        config = with_feed_calendar(config, batches.calendar if isinstance(batches, Live) else None)
        if check:
            _check(batches, config, with_history=not no_warm_up)
            return
        source = batches.history if isinstance(batches, Live) and not (warm_up or no_warm_up) else None
        stream = open_ticks(warm_up, reading, config) if warm_up else None
        # Before the engine starts, so that a wrong symbol is reported without that wait.
        tick_sizes = batches.tick_sizes() if isinstance(batches, Live) else {}
        config = under_feed_symbols(config, tick_sizes)
        buffer = options.buffer_for(batches)
        history = History(stream, tick_sizes, config) if stream else None
        recorder = stack.enter_context(contextlib.closing(Recorder(options.record)))

        from streamtick.runtime import warm_up as warming
        from streamtick.runtime.replay import log_counts
        from streamtick.service.live import running

        pool = stack.enter_context(open_pool(config, warming.AwaitablePool)) if history or source else None
        server = stack.enter_context(serving(config, ANY_LOCAL_PORT, publish, service, access, pool))
        delivery = Delivery(server.ingress.address, name, recorder, buffer, access.own_key)
        stack.callback(delivery.close)
        if history:
            # It is recorded too, or a replay of the recording would start cold.
            warm_up_on(history, server, pool, recorder.write)
            batches = history.followed_by(batches)
        elif source and (new := [each for each in tick_sizes if each not in server.engine.symbols]):
            log.info("fetching recent history; --no-warm-up starts cold")
            recent = RecentHistory(source, wanted_for(config, new))
            fetched = [batch for batch in with_progress(recent, recent, "fetching history") if len(batch)]
            batches = ReadAhead(batches)
            delivery.carry_on(recent.latest)
            if recent.latest.times:
                log.info("fitting the filters to it")
                warming.warm_up(server.pipeline, fetched, pool)
            fetched.clear()
        if history or source:
            keep_standing_alerts(server)
        board, display, address = Board(tick_sizes), Display.of(style), server.publisher.address
        local = address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
        with until_stopped():
            log.info("publishing on %s; follow along with: streamtick watch %s", address, local)
            show_times()
            with subscribe(local, key=access.own_key) as subscription:
                server.serve(until=lambda: server.publisher.has_subscriber)
                with running(server, delivery, batches) as raise_errors:
                    display = follow(subscription, board, display, table_console(), raise_errors)
        stdout.print(summary(board, display))
        log_counts(server.engine)


def _check(batches: Iterable[TickBatch], config: Config, *, with_history: bool) -> None:
    check = Check(batches, config, with_history=with_history)
    try:
        check.run()
    except KeyboardInterrupt:
        stdout.print(check.report())
        raise
    stdout.print(check.report())
    if check.failure:
        raise InputError(check.failure)
