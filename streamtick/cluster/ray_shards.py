"""Shards run as Ray actors. Ray only starts, watches and ends them: no tick or signal goes through it."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import ray

from streamtick.cluster.link import Place, Placed
from streamtick.cluster.logs import collecting
from streamtick.cluster.messages import Contact, ShardSpec
from streamtick.cluster.ray_pool import RayPool
from streamtick.cluster.ray_session import SHARD_CPUS, one_line, ray_session
from streamtick.cluster.shard import Shard
from streamtick.errors import InputError
from streamtick.runtime.pool import open_pool

_WATCH_S = 0.1
_ENDING_S = 1.0


class ShardActor:
    """One term of one shard. The next is a new actor, which need not wait for Ray to give this one up."""

    def listen(self, spec: ShardSpec) -> Contact:
        self._config, self._shard = spec.config, Shard(spec, ray.util.get_node_ip_address())
        return self._shard.contact

    def serve(self) -> None:
        with collecting() as log, open_pool(self._config, RayPool) as pool:
            self._shard.serve(pool, log.take)


@contextlib.contextmanager
def shards_on_ray(address: str | None) -> Iterator[Place]:
    """Yield a function that starts a shard. A thread watches each, since a call to Ray can block."""
    with ray_session(address):
        actors = ray.remote(num_cpus=SHARD_CPUS, scheduling_strategy="SPREAD")(ShardActor)
        watchers: list[threading.Thread] = []

        def place(spec: ShardSpec) -> Placed:
            placed = Placed()
            watcher = threading.Thread(target=_watch, args=(actors, spec, placed), daemon=True)
            watcher.start()
            watchers[:] = [*filter(threading.Thread.is_alive, watchers), watcher]
            return placed

        try:
            yield place
        finally:
            for watcher in watchers:
                watcher.join(_ENDING_S)


def _watch(actors: Any, spec: ShardSpec, placed: Placed) -> None:
    try:
        actor = actors.remote()
        try:
            if contact := _result(actor.listen.remote(spec), placed):
                placed.contact.set_result(contact)
                _result(actor.serve.remote(), placed)
        except Exception as error:
            placed.failure.set_result(_as_ours(error))
        placed.dismissed.wait()  # its last report may still be on the way
        ray.kill(actor)
    except Exception as error:
        if not placed.failure.done():
            placed.failure.set_result(_as_ours(error))


def _result(call: Any, placed: Placed) -> Any:
    """Wait for a call's result. Returns None if the shard is dismissed first."""
    while not placed.dismissed.is_set():
        if ray.wait([call], timeout=_WATCH_S)[0]:
            return ray.get(call)
    return None


def _as_ours(error: Exception) -> Exception:
    kind = InputError if isinstance(getattr(error, "cause", None), InputError) else RuntimeError
    return kind(one_line(error))
