"""``streamtick run`` runs one engine as a service, between a socket for ticks and a socket for signals."""

import contextlib
from functools import partial

from streamtick.cli.options import EngineFlags, EngineOptions, ReadingFlags, open_ticks
from streamtick.cli.serving import ServiceFlags, ServiceOptions, serve_until_interrupted, serving
from streamtick.cli.warming import WarmUpFiles, check_reading, keep_standing_alerts, warm_up_on
from streamtick.ingest.history import History, refuse_the_future
from streamtick.readers import ReadOptions
from streamtick.runtime.pool import open_pool
from streamtick.wire.addresses import SIGNALS_ADDRESS, TICKS_ADDRESS


def run(
    *,
    ticks: str = TICKS_ADDRESS,
    publish: str = SIGNALS_ADDRESS,
    warm_up: WarmUpFiles = None,
    reading: ReadingFlags = None,
    engine: EngineFlags = None,
    service: ServiceFlags = None,
) -> None:
    """Run the engine between two sockets, until Ctrl-C or SIGTERM.

    Args:
        ticks: The address to take ticks on.
        publish: The address to publish signals on.
        warm_up: Tick files to run through the filters first, so that signals are ready at once.

    Examples:
        # Wait for ticks from "streamtick feed"
        streamtick run
        # Keep a book, and carry on after a restart
        streamtick run --positions book.csv --state state --metrics :9100
    """
    service, reading = service or ServiceOptions(), reading or ReadOptions()
    access = service.begin(publish, ticks)
    config = (engine or EngineOptions()).to_config(reading.tick_size, reading)
    check_reading(warm_up, reading, config)
    history = History(open_ticks(warm_up, reading, config), {}, config) if warm_up else None

    from streamtick.runtime.replay import log_counts
    from streamtick.runtime.warm_up import AwaitablePool

    with (
        open_pool(config, AwaitablePool) if history else contextlib.nullcontext() as pool,
        serving(config, ticks, publish, service, access, pool) as server,
    ):
        if history:
            warm_up_on(history, server, pool, partial(refuse_the_future, service.limits().ahead))
            keep_standing_alerts(server)
        serve_until_interrupted(server)
        log_counts(server.engine)
