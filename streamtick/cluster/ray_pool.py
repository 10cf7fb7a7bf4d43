"""A shard's refits run in this pool, anywhere on Ray, and can fail, hang or die at the cost of one task."""

import functools
import signal
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import ray

from streamtick.cluster.ray_session import TASK_CPUS, one_line
from streamtick.runtime.pool import ONE_THREAD, STARTUP_S, WorkerError
from streamtick.runtime.worker import lower_priority


class RayPool(ThreadPoolExecutor):
    """It takes the arguments of `WorkerPool`. Each of its threads waits for one task on Ray."""

    def __init__(self, workers: int, timeout_s: float, prepare: Callable[[], object] = tuple) -> None:
        super().__init__(workers, "streamtick-pool")
        self._timeout_s, self._prepare = timeout_s, prepare
        # Workers with an environment of their own never become shards, which must keep their priority.
        options = {"num_cpus": TASK_CPUS, "max_retries": 0, "runtime_env": {"env_vars": ONE_THREAD}}
        self._task = ray.remote(**options)(_run)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._wait_for, functools.partial(function, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """At once. Ray ends the tasks when this process ends."""
        super().shutdown(wait=False, cancel_futures=True)

    def _wait_for(self, call: Callable[[], Any]) -> Any:
        began, late = time.monotonic(), f"no result within {self._timeout_s:g} s"
        task = self._task.remote(call, self._timeout_s, self._prepare)
        try:
            return ray.get(task, timeout=STARTUP_S + self._timeout_s)
        except ray.exceptions.GetTimeoutError:  # its worker is frozen, or Ray has none for it
            ray.cancel(task, force=True)
            raise WorkerError(late) from None
        except ray.exceptions.WorkerCrashedError:
            may_be_late = time.monotonic() - began >= self._timeout_s
            raise WorkerError(f"{late}, or its worker died" if may_be_late else "its worker died") from None
        except ray.exceptions.RayError as error:
            raise WorkerError(one_line(error)) from None


def _run(call: Callable[[], Any], timeout_s: float, prepare: Callable[[], object]) -> Any:
    _prepare_worker(prepare)
    signal.setitimer(signal.ITIMER_REAL, timeout_s)
    try:
        return call()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


@functools.cache
def _prepare_worker(prepare: Callable[[], object]) -> None:
    lower_priority()
    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # which ends the process, even inside compiled code
    prepare()
