"""The server of ``run`` and ``live`` connects a pipeline to a socket for ticks and a socket for signals."""

import contextlib
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial

import zmq

from streamtick.config import Config
from streamtick.engine.engine import Engine
from streamtick.engine.output.batch import SignalBatch
from streamtick.engine.refits import FinishedFit
from streamtick.errors import InputError
from streamtick.runtime.checkpointer import Checkpointer, Inputs
from streamtick.runtime.pipeline import Pipeline
from streamtick.runtime.pool import WorkerPool, open_pool
from streamtick.runtime.recovery import recover
from streamtick.service.agenda import Agenda
from streamtick.service.answers import dated_what_if
from streamtick.service.heartbeat import Heartbeat, totals_of
from streamtick.service.interface import Service
from streamtick.store.directory import Durability, StateDirectory
from streamtick.wire.access import OPEN_TO_LOOPBACK, Access
from streamtick.wire.ingress import BYTES_PER_TURN, Ingress
from streamtick.wire.limits import DEFAULT_LIMITS, Limits
from streamtick.wire.publisher import OnAlert, Publisher

_IDLE_MS = 50  # how long a finished fit or a heartbeat can wait when no ticks come
_COPYING_MS = 1
_RETRY_MS = 200
_CACHED_BYTES = 2**18  # with no flush to share, a turn is best kept within the processor's cache
_RECONNECTING_S = 0.3  # ZeroMQ tries again within 0.2 s


class Server(Service):
    """One thread does it all: take what has arrived, journal it, process it, publish, acknowledge."""

    def __init__(self, ingress: Ingress, pipeline: Pipeline, publisher: Publisher) -> None:
        self.ingress, self.pipeline, self.publisher = ingress, pipeline, publisher
        self.engine, self.stats = pipeline.engine, pipeline.checkpointer
        agenda = Agenda(self.engine.config, self.engine.announced_after)
        self.heartbeat = Heartbeat(
            partial(totals_of, self.engine), publisher, agenda, ingress, pipeline.checkpointer
        )
        self._what_if = partial(dated_what_if, self.engine.what_if, self.heartbeat.status)
        self._fits: list[FinishedFit] = []
        self._was_idle, self._read_at = False, 0.0
        self._sockets = [(socket, int(zmq.POLLIN)) for socket in (ingress.socket, publisher.socket)]

    def turn(self) -> None:
        checkpointer, is_retry = self.pipeline.checkpointer, self.pipeline.pending is not None
        if is_retry:  # meanwhile nothing is read, so senders are held back
            self.publisher.welcome(_RETRY_MS)
        else:
            self._wait(_COPYING_MS if checkpointer and checkpointer.is_copying else _IDLE_MS)
        self._read_at = time.perf_counter()
        if not self.pipeline.step(self._read, self._publish, self._acknowledge) and not is_retry:
            self.ingress.explain_delay(f"the engine {checkpointer and checkpointer.fault}")

    def _wait(self, timeout_ms: int) -> None:
        """Wait for ticks. Fits are started and collected here, where they delay no signal."""
        self._fits = self.engine.finished_fits()
        ready = zmq.zmq_poll(self._sockets, 0)
        self._was_idle = not ready
        is_welcoming = self.publisher.is_welcoming
        ready = ready or zmq.zmq_poll(self._sockets, 0 if self._fits or is_welcoming else timeout_ms)
        if is_welcoming or any(socket is self.publisher.socket for socket, _ in ready):
            self.publisher.welcome()

    def _read(self) -> Inputs:
        """After a pause the first message is answered alone, since looking for a second takes as long."""
        enough_bytes = BYTES_PER_TURN if self.pipeline.checkpointer else _CACHED_BYTES
        batch = self.ingress.receive(1 if self._was_idle else enough_bytes)
        return Inputs(batch, self._fits, self.ingress.progress())

    def _publish(self, slices: Iterator[SignalBatch]) -> bool:
        has_published = False
        for signals in slices:
            has_published = True
            self.publisher.forward(signals.encoded())
            if self.observer:
                self.observer(signals, time.perf_counter() - self._read_at)
        return has_published

    def _acknowledge(self) -> None:
        for symbol in self.ingress.take_removed():
            if symbol not in self.engine:
                self.publisher.forget(symbol)
        self.ingress.acknowledge()
        self.ingress.answer_questions(self._what_if)
        self.heartbeat.beat_if_due()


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
    on_alert: OnAlert = None,
) -> Iterator[Server]:
    """Bind both addresses and start the engine. Leaving the block in good order writes a checkpoint.

    Args:
        replaying: Wait for fits and for subscribers. Not with `durability`.
        durability: Where the state is kept. By default only in memory.
        access: Who may connect.
        limits: What senders may ask of it.
        executor: Where fits run. By default in worker processes of its own.
        on_alert: Given each alert that is published, encoded. It must not wait.
    """
    if replaying and durability:
        raise ValueError("only an engine that never waits for its fits can be journalled")
    with contextlib.ExitStack() as stack:
        if durability:
            directory = StateDirectory(durability.path)
            stack.enter_context(directory.locked())
        ingress = stack.enter_context(Ingress(ticks, access=access, limits=limits))
        publisher = stack.enter_context(
            Publisher(publish, lossless=replaying, access=access, on_alert=on_alert)
        )
        if not durability:
            executor = executor or stack.enter_context(open_pool(config, WorkerPool))
            yield Server(ingress, Pipeline(Engine(config, executor, wait_for_fits=replaying)), publisher)
            return
        engine, checkpointer = _resume(directory, durability, config, ingress, publisher)
        stack.callback(checkpointer.close)
        if executor := executor or stack.enter_context(open_pool(config, WorkerPool)):
            engine.ask_again(executor)
        pipeline = Pipeline(engine, checkpointer)
        yield Server(ingress, pipeline, publisher)
        pipeline.checkpoint()


def _resume(
    directory: StateDirectory, durability: Durability, config: Config, ingress: Ingress, publisher: Publisher
) -> tuple[Engine, Checkpointer]:
    """Recover the engine, and bring both sockets back to where the last run left them."""
    bound_at = time.monotonic()
    try:
        recovered = recover(directory, config)
        checkpointer = Checkpointer(directory, durability, recovered, ingress.sources, publisher.latest)
    except OSError as error:
        raise InputError(f"cannot keep the state in {directory.path}: {error.strerror}") from None
    ingress.resume(recovered.sources, recovered.engine.symbols)
    publisher.remember([*recovered.latest, *recovered.engine.alerts])
    if recovered.engine.symbols:  # or those who were subscribed would miss the first signals
        time.sleep(max(bound_at + _RECONNECTING_S - time.monotonic(), 0))
    if unpublished := recovered.unpublished:
        publisher.resend(unpublished)
        checkpointer.mark_published()
    return recovered.engine, checkpointer
