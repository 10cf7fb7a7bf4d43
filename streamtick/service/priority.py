"""Make a process give way to the ticks."""

import ctypes
import os
import platform
import struct
import sys

_NICENESS = 10
_SLICE_NS = 100_000_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python has no wrapper for this system call
_ATTRIBUTES = struct.Struct("=IIQiIQQQ")


def give_way() -> None:
    """Take a smaller share of the processor, and let a thread that wakes have it at once.

    From Linux 6.12 a running task may finish its slice, however nice it is, unless the one that wakes has a
    shorter slice. So this asks for the longest. Where that is refused or ignored, only the share changes.
    """
    niceness = os.nice(_NICENESS)
    if sys.platform == "linux" and (number := _SCHED_SETATTR.get(platform.machine())):
        attributes = _ATTRIBUTES.pack(_ATTRIBUTES.size, os.SCHED_BATCH, 0, niceness, 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)
