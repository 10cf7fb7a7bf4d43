"""Refits run in this pool, whose worker processes can fail, hang or die at the cost of one task.

The standard library's pool cannot stop a task, and breaks for good when any of its workers dies.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:  # an early worker starts before numpy is imported
    from streamtick.config import Config

Pool = TypeVar("Pool", bound=Executor)
_Call = tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]

STARTUP_S = 180.0  # a first start compiles, at low priority
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}

_MOST_WORKERS_BY_DEFAULT = 4

_early: list[_Worker] = []


class WorkerError(RuntimeError):
    """A task raised an error, ran out of time, or lost its process."""


class _Worker:
    """A freshly spawned interpreter, in a process group of its own so that Ctrl-C reaches only its parent.

    A session of its own would undo its low priority, since Linux shares the processor out by session first.
    """

    def __init__(self, priority: str) -> None:
        self._socket, theirs = socket.socketpair()
        self._replies = self._socket.makefile("rb")
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "streamtick.runtime.worker", str(theirs.fileno()), priority],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,
                env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
            )

    def call(self, call: _Call, timeout_s: float) -> Any:
        request = pickle.dumps(call, pickle.HIGHEST_PROTOCOL)
        self._socket.settimeout(timeout_s)
        try:
            self._socket.sendall(request)
            result, problem = pickle.load(self._replies)
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            self.process.kill()
            code = self.process.wait()  # so that the next task does not go to a dying process
            ending = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            is_late = isinstance(error, TimeoutError)
            problem = f"no result within {timeout_s:g} s" if is_late else f"its worker {ending}"
        if problem is not None:
            raise WorkerError(problem)
        return result

    def close(self) -> None:
        with self.process:
            self.process.kill()
        self._replies.close()
        self._socket.close()


class WorkerPool(Executor):
    """Runs tasks in order of submission, replacing any worker that is lost.

    Args:
        workers: How many processes. They start at once.
        timeout_s: How long one task may run.
        prepare: Run in each new worker before its first task, and outside that task's time.
        is_urgent: Whether the caller waits for the results. Otherwise the workers run at low priority.
    """

    def __init__(
        self,
        workers: int,
        timeout_s: float,
        prepare: Callable[[], object] = tuple,
        *,
        is_urgent: bool = False,
    ) -> None:
        self._timeout_s, self._prepare, self._is_urgent = timeout_s, prepare, is_urgent
        self._tasks: queue.SimpleQueue[tuple[Future[Any], _Call] | None] = queue.SimpleQueue()
        self._workers: list[_Worker | None] = [None] * workers
        self._lock = threading.Lock()
        self._closed = False
        self._threads = [
            threading.Thread(target=self._drive, args=(index,), name="streamtick-pool", daemon=True)
            for index in range(workers)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with self._lock:
            self._check_open()
            self._tasks.put((future, (function, args, kwargs)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers at once. Unfinished tasks fail."""
        with self._lock:
            self._closed = True
            for worker in self._workers:
                self._tasks.put(None)
                if worker:
                    worker.process.kill()
        for thread in self._threads if wait else ():
            thread.join()

    def _check_open(self) -> None:
        if self._closed:
            raise WorkerError("the pool has shut down")

    def _drive(self, index: int) -> None:
        try:
            self._ready_worker(index)
        except (WorkerError, OSError):
            self._discard(index)  # the first task tries again, and reports what goes wrong
        while task := self._tasks.get():
            future, call = task
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(self._ready_worker(index).call(call, self._timeout_s))
                except Exception as error:
                    future.set_exception(error)
        self._discard(index)

    def _ready_worker(self, index: int) -> _Worker:
        worker = self._workers[index]
        if worker is None or worker.process.poll() is not None:
            self._discard(index)
            with self._lock:
                self._check_open()
                worker = _early.pop() if self._is_urgent and _early else None
                worker = self._workers[index] = worker or _Worker("normal" if self._is_urgent else "low")
            worker.call((self._prepare, (), {}), STARTUP_S)
        return worker

    def _discard(self, index: int) -> None:
        with self._lock:
            worker, self._workers[index] = self._workers[index], None
        if worker:
            worker.close()


@contextlib.contextmanager
def early_worker() -> Iterator[None]:
    """Start a worker for an urgent pool that is likely to follow, as it loads as slowly as its parent."""
    with contextlib.suppress(OSError):
        _early.append(_Worker("early"))
    try:
        yield
    finally:
        _dismiss_early()


def _dismiss_early() -> None:
    while _early:
        _early.pop().close()


@contextlib.contextmanager
def open_pool(config: Config, kind: Callable[..., Pool]) -> Iterator[Pool | None]:
    """Start the pool that the settings call for. Yields None if refits are off."""
    from streamtick.config import nanoseconds
    from streamtick.ticks import SECOND

    if not any(each.refit for each in config.variants()):
        _dismiss_early()
        yield None
        return
    workers = config.workers or min(max((os.cpu_count() or 1) - 1, 1), _MOST_WORKERS_BY_DEFAULT)
    with kind(workers, nanoseconds(config.fit_timeout) / SECOND, prepare=load_fitting) as pool:
        yield pool


def load_fitting() -> None:
    """Load the fitting code. It is imported late, so that workers start before their parent has loaded it."""
    from streamtick.engine.fitting import rehearse

    rehearse()
