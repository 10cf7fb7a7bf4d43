"""The engine between its two sockets."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor

import zmq

from streamtick.config import Config
from streamtick.engine.engine import Engine
from streamtick.engine.refits import FinishedFit
from streamtick.errors import InputError
from streamtick.service.engines import in_slices, log_refusals
from streamtick.service.heartbeat import Heartbeat
from streamtick.service.interface import Observer
from streamtick.service.keeper import Keeper
from streamtick.service.pool import WorkerPool, open_pool
from streamtick.service.recovery import recover
from streamtick.store.directory import StateDirectory
from streamtick.store.durability import Durability
from streamtick.store.entries import Sources
from streamtick.ticks import TickBatch
from streamtick.wire.access import OPEN_TO_LOOPBACK, Access
from streamtick.wire.ingress import BYTES_PER_TURN, Ingress
from streamtick.wire.limits import DEFAULT_LIMITS, Limits
from streamtick.wire.publisher import Publisher

_IDLE_MS = 50  # how long a finished fit or a heartbeat can wait when no ticks come
_COPYING_MS = 1
_RETRY_MS = 200
_CACHED_BYTES = 2**18  # with no flush to share, a turn is best kept within the processor's cache
_RECONNECTING_S = 0.3  # ZeroMQ tries again within 0.2 s


class Server:
    """One thread does it all: take what has arrived, journal it, process it, publish, acknowledge.

    Attributes:
        observer: Called with signals that were just published, and the seconds since their ticks were read.
    """

    def __init__(
        self, ingress: Ingress, engine: Engine, publisher: Publisher, keeper: Keeper | None = None
    ) -> None:
        self.ingress, self.engine, self.publisher, self.keeper = ingress, engine, publisher, keeper
        self.heartbeat = Heartbeat(engine, publisher, ingress, keeper)
        self.observer: Observer | None = None
        self._unrecorded: tuple[TickBatch, list[FinishedFit], Sources] | None = None
        self._is_whole, self._was_idle = True, False
        self._sockets = [(socket, int(zmq.POLLIN)) for socket in (ingress.socket, publisher.socket)]

    def serve(self, until: Callable[[], bool] = lambda: False) -> None:
        while not until():
            self.turn()

    def turn(self) -> None:
        if self.keeper:
            self._durable_turn(self.keeper)
            return
        fits = self._wait(_IDLE_MS)
        began = time.perf_counter()
        self._apply(self._receive(_CACHED_BYTES), fits, began)
        self.ingress.acknowledge()
        self.heartbeat.beat_if_due()

    def warm_up(self, batch: TickBatch) -> None:
        """Take ticks of the past, whose signals are not published lest anyone act on them."""
        fits, self._is_whole = self.engine.finished_fits(), False
        if self.keeper and not self.keeper.record(batch, fits, {}, warm_up=True):
            raise InputError("the warm-up cannot go on without its journal")
        self.engine.process(batch, fits)
        if self.keeper:
            self.keeper.step()
        self._is_whole = True

    def checkpoint(self) -> None:
        """Save the present state in full, unless a turn was broken off: then only the journal is right."""
        if self.keeper and self._is_whole:
            self.keeper.checkpoint()

    def _durable_turn(self, keeper: Keeper) -> None:
        if self._unrecorded:  # meanwhile nothing is read, so senders are held back
            self.publisher.welcome(_RETRY_MS)
        else:
            fits = self._wait(_COPYING_MS if keeper.is_copying else _IDLE_MS)
        began, self._is_whole = time.perf_counter(), False
        ingress = self.ingress
        arrived = self._unrecorded or (self._receive(BYTES_PER_TURN), fits, ingress.progress())
        if not keeper.record(*arrived):
            if not self._unrecorded:
                ingress.explain_delay(f"the engine {keeper.fault}")
            self._unrecorded = arrived
            return
        self._unrecorded, (batch, fits, _) = None, arrived
        if len(batch) or batch.symbols or fits:
            recorded = time.perf_counter()
            if self._apply(batch, fits, began):
                keeper.mark_published()
            keeper.work_s += time.perf_counter() - recorded
        ingress.acknowledge()
        self.heartbeat.beat_if_due()
        keeper.step(spare_s=time.perf_counter() - began)
        self._is_whole = True

    def _wait(self, timeout_ms: int) -> list[FinishedFit]:
        """Returns the fits that have finished. They are started and collected here, between signals."""
        fits = self.engine.finished_fits()
        ready = zmq.zmq_poll(self._sockets, 0)
        self._was_idle = not ready
        for socket, _ in ready or zmq.zmq_poll(self._sockets, 0 if fits else timeout_ms):
            if socket is self.publisher.socket:
                self.publisher.welcome()
        return fits

    def _receive(self, enough_bytes: int) -> TickBatch:
        """After a pause the first message is answered alone, since looking for a second takes as long."""
        return self.ingress.receive(1 if self._was_idle else enough_bytes)

    def _apply(self, batch: TickBatch, fits: Sequence[FinishedFit], began: float) -> bool:
        """True if there were signals."""
        has_published = False
        for signals in in_slices(self.engine, batch, fits):
            if signals:
                has_published = True
                self.publisher.forward(signals.encoded())
                if self.observer:
                    self.observer(signals, time.perf_counter() - began)
                log_refusals(signals)
        return has_published


@contextlib.contextmanager
def open_server(
    config: Config,
    ticks: str,
    publish: str,
    *,
    replaying: bool = False,
    durability: Durability | None = None,
    access: Access = OPEN_TO_LOOPBACK,
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Iterator[Server]:
    """Bind both addresses and start the engine. Leaving the block in good order writes a checkpoint.

    Args:
        config: The engine's settings.
        ticks: The address to take ticks on.
        publish: The address to publish on.
        replaying: Wait for fits and for subscribers. Not with `durability`.
        durability: Where the state is kept. By default only in memory.
        access: Who may connect.
        limits: What senders may ask of it.
        executor: Where fits run. By default in worker processes of its own.
    """
    if replaying and durability:
        raise ValueError("only an engine that never waits for its fits can be journalled")
    with contextlib.ExitStack() as stack:
        access.check(ticks, "ticks")
        access.check(publish, "subscribers")
        if durability:
            directory = StateDirectory(durability.path)
            stack.enter_context(directory.locked())
        ingress = stack.enter_context(Ingress(ticks, access=access, limits=limits))
        publisher = stack.enter_context(Publisher(publish, lossless=replaying, access=access))
        if not durability:
            executor = executor or stack.enter_context(open_pool(config, WorkerPool))
            yield Server(ingress, Engine(config, executor, wait_for_fits=replaying), publisher)
            return
        engine, keeper = _resume(directory, durability, config, ingress, publisher)
        stack.callback(keeper.close)
        if executor := executor or stack.enter_context(open_pool(config, WorkerPool)):
            engine.ask_again(executor)
        server = Server(ingress, engine, publisher, keeper)
        yield server
        server.checkpoint()


def _resume(
    directory: StateDirectory, durability: Durability, config: Config, ingress: Ingress, publisher: Publisher
) -> tuple[Engine, Keeper]:
    bound_at = time.monotonic()
    try:
        recovered = recover(directory, config)
        directory.prune(durability.retain_bytes)  # now, since a lower figure may be the cure for a full disk
        keeper = Keeper(directory, durability, recovered, ingress.sources, publisher.latest)
    except OSError as error:
        raise InputError(f"cannot keep the state in {directory.path}: {error.strerror}") from None
    ingress.resume(recovered.sources, recovered.engine.symbols)
    publisher.remember([*recovered.latest, *recovered.engine.alerts])
    if recovered.engine.symbols:  # or those who were subscribed would miss the first signals
        time.sleep(max(bound_at + _RECONNECTING_S - time.monotonic(), 0))
    if unpublished := recovered.unpublished:
        publisher.resend(unpublished)
        keeper.mark_published()
    return recovered.engine, keeper
