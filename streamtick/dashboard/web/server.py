"""This module serves the page. One thread takes signals and draws for all, so nothing needs a lock."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop

from streamtick.dashboard.board import Board
from streamtick.dashboard.display import Display
from streamtick.dashboard.listener import Listener
from streamtick.dashboard.web import HOST
from streamtick.dashboard.web.history import Histories
from streamtick.dashboard.web.page import Page
from streamtick.wire.subscriber import Subscription

log = logging.getLogger(__name__)

_LISTENING_S, _DRAWING_S = 0.1, 0.01


def serve(
    listening: socket.socket,
    subscription: Subscription,
    board: Board,
    display: Display,
    *,
    check: Callable[[], object] = lambda: None,
    on_open: Callable[[], None] = lambda: None,
) -> None:
    """Run until interrupted, or until `check` raises. `on_open` is called when a page has loaded."""
    histories = Histories()
    listener = Listener(subscription, board, histories.add)
    port, stop = listening.getsockname()[1], threading.Event()

    def open_page(document: Document) -> None:
        Page(document, board, histories, display)
        document.on_event("document_ready", lambda _: on_open())

    async def run() -> None:
        application = BokehTornado(
            {"/": Application(FunctionHandler(open_page))},
            extra_websocket_origins=[f"{HOST}:{port}", f"localhost:{port}"],
        )
        http = HTTPServer(application)
        listening.setblocking(False)
        http.add_socket(listening)
        BaseServer(IOLoop.current(), application, http).start()
        log.info("The page is at http://%s:%d/ until Ctrl-C.", HOST, port)
        while not stop.is_set():
            check()
            listener.listen(_LISTENING_S, wait=False)
            await asyncio.sleep(_DRAWING_S)

    settings.resources.set_value("server")  # whatever BOKEH_RESOURCES says, nothing comes from a CDN
    for name in ("tornado.access", "bokeh.server.views.ws"):  # the second warns of every tab that closes
        logging.getLogger(name).setLevel(logging.ERROR)
    # Off the main thread, where Ctrl-C would land inside one of Bokeh's tasks and be logged as its failure.
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(asyncio.run, run()).result()
        finally:
            stop.set()
