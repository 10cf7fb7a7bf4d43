"""A session joins a Ray cluster, or starts one on this machine, and keeps Ray off standard output."""

import contextlib
import io
import logging
import os
import re
import signal
import socket
import textwrap
import threading
import time
from collections.abc import Iterator
from typing import Any

import ray

from streamtick.errors import InputError

log = logging.getLogger(__name__)

TASK_CPUS, SHARD_CPUS = 0.9, 0.01
"""Tasks can fill a cluster and a shard still fits, though never on a node that offers no CPU."""

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_LONGEST_NOTICE = 200
_RAYS_PATIENCE, _RAYS_PATIENCE_S = "RAY_gcs_rpc_server_reconnect_timeout_s", 60
_LOOK_S = 2.0


class _Notices(io.StringIO):
    """Ray prints news of dead nodes and workers on standard output, which is for data alone."""

    def write(self, text: str) -> int:
        if notice := textwrap.shorten(_COLOUR.sub("", text), _LONGEST_NOTICE):
            log.warning("from Ray: %s", notice)
        return len(text)


@contextlib.contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Call it from the main thread, after `require_ray`."""
    own = {} if address else _local_options()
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
        stack.enter_context(_watching_head(ray.get_runtime_context().gcs_address))
        yield


def _local_options() -> dict[str, Any]:
    """Keep a Ray of our own from asking the addresses of cloud metadata where it is."""
    # Even with no dashboard and no usage reports, its API server does so. We need nothing else of that.
    ray._private.node.Node.start_api_server = lambda *_, **__: None
    return {"include_dashboard": False, "resources": {"TPU": 0}}  # on finding one, it asks about it


@contextlib.contextmanager
def _watching_head(address: str) -> Iterator[None]:
    """Stop as on SIGTERM if the head is lost, before Ray ends this process and the shards without notice."""
    host, _, port = address.rpartition(":")
    patience_s = float(os.environ.get(_RAYS_PATIENCE, _RAYS_PATIENCE_S)) * 2 / 3
    done, lost = threading.Event(), threading.Event()

    def watch() -> None:
        seen_at = time.monotonic()
        while not done.wait(_LOOK_S):
            try:
                socket.create_connection((host.strip("[]"), int(port)), _LOOK_S).close()
                seen_at = time.monotonic()
            except OSError:
                if time.monotonic() - seen_at > patience_s and not done.is_set():
                    lost.set()
                    os.kill(os.getpid(), signal.SIGTERM)
                    return

    threading.Thread(target=watch, name="streamtick-head", daemon=True).start()
    try:
        yield
    finally:
        done.set()
        if lost.is_set():
            raise InputError(
                f"stopped, since Ray's head at {address} has not answered for {patience_s:.0f} s"
            )


def one_line(error: BaseException) -> str:
    """One line of an error of Ray's, which can hold pages of another process's trace."""
    if cause := getattr(error, "cause", None):
        return str(cause) if isinstance(cause, InputError) else f"{type(cause).__name__}: {cause}"
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [type(error).__name__]
    return (lines[-1] if "Traceback" in str(error) or "Error: " in lines[-1] else lines[0]).rstrip(".")
