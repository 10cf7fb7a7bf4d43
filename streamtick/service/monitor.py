"""Serve the metrics and the health check over HTTP."""

import contextlib
import errno
import socket
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from streamtick.errors import InputError
from streamtick.service.metrics import Metrics
from streamtick.wire.addresses import host_and_port

_POLL_S = 0.1
_PLAIN = "text/plain; charset=utf-8"


class _Listener(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, metrics: Metrics) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.metrics = metrics
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Listener
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        path, metrics = self.path.partition("?")[0], self.server.metrics
        status, kind = HTTPStatus.OK, _PLAIN
        if path == "/metrics":
            kind, body = CONTENT_TYPE_LATEST, generate_latest(metrics.registry)
        elif path == "/health":
            problem = metrics.problem()
            status = HTTPStatus.SERVICE_UNAVAILABLE if problem else status
            body = f"{problem or 'ok'}\n".encode()
        else:
            status, body = HTTPStatus.NOT_FOUND, b"there are /metrics and /health\n"
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *_: Any) -> None:
        pass


@contextlib.contextmanager
def serve_metrics(metrics: Metrics, address: str) -> Iterator[str]:
    """Gives the URL. The address is written as for ZeroMQ, and the caller has judged who can reach it."""
    if address.startswith("ipc://"):
        raise InputError(f"the metrics need a TCP address such as :9100, got {address}")
    host, port = host_and_port(address)
    try:
        listener = _Listener("" if host == "*" else host, 0 if port == "*" else int(port), metrics)
    except OSError as error:
        cause = "the address is already in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"cannot serve the metrics on {address}: {cause}") from None
    with listener:
        threading.Thread(
            target=listener.serve_forever, args=[_POLL_S], name="streamtick-http", daemon=True
        ).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{listener.server_address[1]}"
        finally:
            listener.shutdown()
