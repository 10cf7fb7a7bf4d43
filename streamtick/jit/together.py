"""Compile several kernels at once, in other processes that leave their results in the cache.

Nothing depends on those processes: whatever they fail to leave is compiled here afterwards.
"""

import contextlib
import gc
import importlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

from streamtick.jit.cache import cache_folder
from streamtick.jit.compiled import KERNELS, Kinds
from streamtick.jit.kinds import kind_of

Call = tuple[Any, tuple[Any, ...]]
"""A kernel, and arguments of the types that it will get."""

_MOST_PROCESSES = 3  # each takes 300 MB, and more would only wait for the longest kernel


def compile_together(calls: Sequence[Call]) -> None:
    """See that each can be called without the compiler. Give the longest first."""
    names = {kernel: name for name, kernel in KERNELS.items()}
    jobs = [(names[kernel.kernel], tuple(map(kind_of, given))) for kernel, given in calls]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    others = min(cores, len(jobs), _MOST_PROCESSES) - 1
    if others < 1 or not cache_folder() or getattr(sys, "frozen", False):
        return
    queue, filling = os.pipe()  # each takes its next job by reading one byte
    os.write(filling, bytes(range(len(jobs))))
    os.close(filling)
    request = pickle.dumps([kernel.__module__ for kernel, _ in calls]) + pickle.dumps(jobs)
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, queue)
        processes = []
        for _ in range(others):
            with contextlib.suppress(OSError):
                processes.append(stack.enter_context(_helping(queue, request)))
        _work(queue, jobs)
        for process in processes:
            process.wait()


@contextlib.contextmanager
def _helping(queue: int, request: bytes) -> Iterator[subprocess.Popen[bytes]]:
    with tempfile.TemporaryFile() as file:
        file.write(request)
        file.seek(0)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(queue)],
            stdin=file,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[queue],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        )
    with process:
        try:
            yield process
        finally:
            process.kill()


def _work(queue: int, jobs: Sequence[tuple[str, Kinds]]) -> None:
    while taken := os.read(queue, 1):
        name, kinds = jobs[taken[0]]
        KERNELS[name].load(kinds)


if __name__ == "__main__":
    gc.disable()
    for module in pickle.load(sys.stdin.buffer):
        importlib.import_module(module)
    _work(int(sys.argv[1]), pickle.load(sys.stdin.buffer))
    os._exit(0)  # without freeing all that the compiler made
