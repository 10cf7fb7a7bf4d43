"""A session joins a Ray cluster, or starts one on this machine, and keeps Ray off standard output."""

import contextlib
import io
import logging
import re
import signal
import textwrap
from collections.abc import Iterator

import ray

from streamtick.errors import InputError

log = logging.getLogger(__name__)

TASK_CPUS, SHARD_CPUS = 0.9, 0.01
"""Tasks can fill a cluster and a shard still fits, though never on a node that offers no CPU."""

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_LONGEST_NOTICE = 200


class _Notices(io.StringIO):
    """Ray prints news of dead nodes and workers on standard output, which is for data alone."""

    def write(self, text: str) -> int:
        if notice := textwrap.shorten(_COLOUR.sub("", text), _LONGEST_NOTICE):
            log.warning("from Ray: %s", notice)
        return len(text)


@contextlib.contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Call it from the main thread, after `require_ray`."""
    own = {} if address else {"include_dashboard": False}
    handler, theirs = signal.getsignal(signal.SIGTERM), logging.getLogger("ray")
    theirs.setLevel(logging.ERROR)
    theirs.propagate = True
    with contextlib.redirect_stdout(_Notices()), contextlib.ExitStack() as stack:
        stack.callback(ray.shutdown)
        try:
            ray.init(address or "local", log_to_driver=False, configure_logging=False, **own)
        except Exception as error:
            doing = f"join Ray at {address}" if address else "start Ray"
            raise InputError(f"cannot {doing}: {one_line(error)}") from None
        signal.signal(signal.SIGTERM, handler)  # Ray's would exit without a checkpoint
        yield


def one_line(error: BaseException) -> str:
    """One line of an error of Ray's, which can hold pages of another process's trace."""
    if cause := getattr(error, "cause", None):
        return str(cause) if isinstance(cause, InputError) else f"{type(cause).__name__}: {cause}"
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [type(error).__name__]
    return (lines[-1] if "Traceback" in str(error) or "Error: " in lines[-1] else lines[0]).rstrip(".")
