"""Each process of the refit pool runs this module. It does tasks until its parent is gone."""

import contextlib
import ctypes
import gc
import os
import pickle
import platform
import socket
import struct
import sys
import threading

from streamtick.runtime.pool import load_fitting

_ALLOCATIONS_PER_COLLECTION = 50_000  # as in the command, for a quicker start
_NICENESS = 10
_SLICE_NS = 100_000_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python has no wrapper for this system call
_ATTRIBUTES = struct.Struct("=IIQiIQQQ")


def lower_priority() -> None:
    """Take a smaller share of the processor, and let a thread that wakes have it at once.

    From Linux 6.12 a running task may finish its slice, however nice it is, unless the one that wakes has a
    shorter slice. So this asks for the longest. Where that is refused or ignored, only the share changes.
    """
    niceness = os.nice(_NICENESS)
    if sys.platform == "linux" and (number := _SCHED_SETATTR.get(platform.machine())):
        attributes = _ATTRIBUTES.pack(_ATTRIBUTES.size, os.SCHED_BATCH, 0, niceness, 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)


def main(descriptor: int, priority: str) -> None:
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    if priority == "low":
        lower_priority()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if priority == "early":
        with contextlib.suppress(Exception):  # its pool asks for the same again, and hears what goes wrong
            load_fitting()
    parent = socket.socket(fileno=descriptor)
    requests = parent.makefile("rb")
    reply: tuple[object, str | None]
    try:
        while True:
            function, args, kwargs = pickle.load(requests)
            try:
                reply = function(*args, **kwargs), None
            except Exception as error:
                reply = None, f"{type(error).__name__}: {error}"
            parent.sendall(pickle.dumps(reply))
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(0)


def _exit_with_parent() -> None:
    """Standard input closes when the parent ends, however it ends, and even in the middle of a task."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
