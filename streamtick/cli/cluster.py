"""``streamtick cluster`` runs a gateway, with the instruments spread over shards on Ray."""

from dataclasses import replace

from streamtick.cli.options import EngineFlags, EngineOptions
from streamtick.cli.serving import ClusterFlags, in_service, serve_until_interrupted
from streamtick.cluster.extra import require_ray
from streamtick.errors import InputError
from streamtick.readers import ReadOptions
from streamtick.wire.addresses import SIGNALS_ADDRESS, TICKS_ADDRESS

_MOST_SHARDS = 256


def cluster(
    *,
    shards: int,
    address: str | None = None,
    ticks: str = TICKS_ADDRESS,
    publish: str = SIGNALS_ADDRESS,
    tick_size: float | None = None,
    tz: str | None = None,
    engine: EngineFlags = None,
    service: ClusterFlags = None,
) -> None:
    """Do as "run" does, with the instruments shared among several machines by Ray.

    Args:
        shards: How many engines. With another number than the last time, the instruments are moved.
        address: The host:port of Ray's head node, or "auto". By default, Ray is started on this machine.
        ticks: The address to take ticks on.
        publish: The address to publish signals on.
        tick_size: The price increment of every instrument. By default each feed states its own.
        tz: The zone of times that have none in --events, --positions and --adjustments.

    Examples:
        # Two engines on this machine
        streamtick cluster --shards 2 --state state
        # Eight, on a Ray cluster whose machines share /mnt/state
        streamtick cluster --shards 8 --state /mnt/state --address head:6379
    """
    if not 1 <= shards <= _MOST_SHARDS:
        raise InputError(f"--shards must be from 1 to {_MOST_SHARDS}, got {shards}")
    if not (service and service.state and (durability := service.durability())):
        raise InputError("a cluster needs --state, a directory that every machine has at the same path")
    if durability.sync_s:
        raise InputError('a cluster has only --sync "always": what is not flushed is lost with its machine')
    access, limits = service.begin(publish, ticks), service.limits()
    config = (engine or EngineOptions()).to_config(tick_size, ReadOptions(tz=tz))
    if tz and not (config.events or config.positions or config.adjustments):
        raise InputError("--tz is for --events, --positions and --adjustments, and there are none")
    require_ray("a cluster", address)

    from streamtick.cluster.gateway import open_gateway
    from streamtick.cluster.ray_shards import shards_on_ray
    from streamtick.runtime.replay import log_totals

    with (
        service.courier() as courier,
        open_gateway(
            config,
            ticks,
            publish,
            shards=shards,
            durability=durability,
            placement=shards_on_ray(address),
            access=access,
            limits=replace(limits, instruments=limits.instruments * shards),
            on_alert=courier.send if courier else None,
        ) as gateway,
        in_service(gateway, service, courier, gateway.stats),
    ):
        serve_until_interrupted(gateway)
    gateway.books.journal.state.books.warn_of_unpriced()
    log_totals(gateway.stats.counts, config, gateway.stats.symbols)
