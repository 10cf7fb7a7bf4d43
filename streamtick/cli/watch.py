"""``streamtick watch`` shows a running engine's instruments in a table or on a web page."""

import time
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamtick.cli.console import stdout, table_console
from streamtick.cli.interrupts import until_stopped
from streamtick.dashboard.board import KINDS_SHOWN, Board
from streamtick.dashboard.display import Display, Style
from streamtick.dashboard.listener import Listener
from streamtick.dashboard.pulse import SILENCE_S
from streamtick.dashboard.screen import Screen, follow
from streamtick.dashboard.summary import summary
from streamtick.dashboard.view import View
from streamtick.dashboard.web import page_socket
from streamtick.errors import InputError
from streamtick.wire.addresses import SIGNALS_ADDRESS
from streamtick.wire.subscriber import Subscription, subscribe

_STEP_S = 0.05

StyleFlags = Annotated[Style | None, Parameter(name="*", group="Options")]
DisplayFlags = Annotated[Display | None, Parameter(name="*", group="Options")]


def watch(
    address: str = SIGNALS_ADDRESS,
    /,
    *,
    symbol: list[str] | None = None,
    key: Path | None = None,
    web: bool = False,
    port: int | None = None,
    display: DisplayFlags = None,
) -> None:
    """Show an engine's book, instruments and alerts as they change. Into a pipe, print them once.

    Args:
        address: Where the engine publishes.
        symbol: Only this instrument or book; repeat it for more.
        key: This subscriber's file from "streamtick keys", for an engine that runs with --keys.
        web: Serve a page with charts on this machine, instead of the table.
        port: The page's port. By default 5557, or any free one if that is taken.

    Examples:
        # The engine on this machine
        streamtick watch
        # With charts, in a browser
        streamtick watch --web
        # An engine on another machine, which runs with --keys
        streamtick watch tcp://engine:5556 --key risk.key_secret
    """
    board, display = Board(symbol or ()), display or Display()
    board.only = set(symbol or ())
    with (
        page_socket(web, port) as listening,
        # Losses are counted on the board, since a log of them would scroll the table away.
        subscribe(address, symbol, KINDS_SHOWN, on_lost=lambda _: None, key=key) as subscription,
        until_stopped(),
    ):
        if listening:
            from streamtick.dashboard.web.server import serve

            serve(listening, subscription, board, display)
        elif stdout.is_terminal and not stdout.is_dumb_terminal:
            display = follow(subscription, board, display, table_console())
        else:
            _read_snapshots(subscription, board)
        stdout.print(summary(board, display) if subscription.finished else Screen(View(board, display)))


def _read_snapshots(subscription: Subscription, board: Board) -> None:
    """Listen until a fresh heartbeat has come in behind the snapshots."""
    started, beats = time.monotonic(), set[int]()
    # Heartbeats overtake a long list of snapshots.
    listener = Listener(subscription, board, lambda signal: beats.clear() if signal.snapshot else None)
    while len(beats) < 2 and not subscription.finished:
        listener.listen(_STEP_S)
        if subscription.status:
            beats.add(subscription.status.seq)
        if time.monotonic() - (board.pulse.heard_at or started) > SILENCE_S:
            raise InputError(f"no heartbeat from {subscription.address}: is an engine publishing there?")
