"""This package is the view in a browser. Only this file can be imported without Bokeh."""

import contextlib
import os
import socket
from collections.abc import Iterator

from streamtick.dashboard.viz import require_bokeh
from streamtick.errors import InputError

HOST, USUAL_PORT = "127.0.0.1", 5557


@contextlib.contextmanager
def page_socket(web: bool, port: int | None) -> Iterator[socket.socket | None]:
    """Where the page will be served, if there is to be one. Port 0 is any that is free."""
    if not web:
        if port is not None:
            raise InputError("--port is the port of the page, so it needs --web")
        yield None
        return
    require_bokeh("--web")
    with _listen(port) as listening:
        yield listening


def _listen(port: int | None) -> socket.socket:
    if port is None:
        with contextlib.suppress(OSError):
            return socket.create_server((HOST, USUAL_PORT))
    elif not 0 <= port <= 65_535:
        raise InputError(f"--port must be from 0 to 65535, got {port}")
    try:
        return socket.create_server((HOST, port or 0))
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise InputError(f"cannot serve the page on port {port}: {cause}") from None
