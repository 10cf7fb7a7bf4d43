"""Ray is an optional dependency. This module checks that it is installed and that its head node answers."""

import os
import re
import socket
from importlib.util import find_spec

from streamtick.errors import InputError

_HEAD = re.compile(r"\[?(?P<host>[^/\s\[\]]+)\]?:(?P<port>\d{1,5})")
_CONNECTING_S = 5.0


def require_ray(purpose: str, address: str | None) -> None:
    """Call this before any long work, and before importing a module named ``ray_*``."""
    if find_spec("ray") is None:
        raise InputError(f"{purpose} needs Ray, which is streamtick's extra 'cluster': pip install ray")
    # Under "uv run", Ray would upload the working directory, with any keys and state in it.
    os.environ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"
    if address is None:
        # For a Ray of our own: no usage reports, and ports on loopback alone. It reads these on import.
        os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0")
    elif address != "auto":
        _check_head(address)


def _check_head(address: str) -> None:
    head = _HEAD.fullmatch(address)
    if not head or int(head["port"]) > 65535:
        raise InputError(f'--address must be "auto" or the host:port of Ray\'s head node, got {address!r}')
    try:  # Ray would try for minutes
        socket.create_connection((head["host"], int(head["port"])), _CONNECTING_S).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot reach Ray at {address}: {getattr(error, 'strerror', None) or error}"
        ) from None
