"""``streamtick run`` runs one engine as a service, between a socket for ticks and a socket for signals."""

from streamtick.cli.options import EngineFlags, EngineOptions
from streamtick.cli.serving import ServiceFlags, ServiceOptions, serve_until_interrupted, serving
from streamtick.wire.addresses import SIGNALS_ADDRESS, TICKS_ADDRESS


def run(
    *,
    ticks: str = TICKS_ADDRESS,
    publish: str = SIGNALS_ADDRESS,
    tick_size: float | None = None,
    engine: EngineFlags = None,
    service: ServiceFlags = None,
) -> None:
    """Run the engine between two sockets, until Ctrl-C or SIGTERM.

    Args:
        ticks: The address to take ticks on.
        publish: The address to publish signals on.
        tick_size: The price increment of every instrument. By default each feed states its own.
    """
    service = service or ServiceOptions()
    access = service.begin(publish, ticks)
    config = (engine or EngineOptions()).to_config(tick_size)

    from streamtick.runtime.replay import log_counts

    with serving(config, ticks, publish, service, access) as server:
        serve_until_interrupted(server)
        log_counts(server.engine)
