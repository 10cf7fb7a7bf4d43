"""``streamtick watch`` shows a running engine's instruments in a table or on a web page."""

import time
from pathlib import Path

from streamtick.cli.console import stdout, table_console
from streamtick.cli.interrupts import until_stopped
from streamtick.dashboard.board import KINDS_SHOWN, Board
from streamtick.dashboard.listener import Listener
from streamtick.dashboard.pulse import SILENCE_S
from streamtick.dashboard.screen import Screen, follow
from streamtick.dashboard.summary import summary
from streamtick.dashboard.web import page_socket
from streamtick.errors import InputError
from streamtick.wire.addresses import SIGNALS_ADDRESS
from streamtick.wire.subscriber import Subscription, subscribe

_STEP_S = 0.05


def watch(
    address: str = SIGNALS_ADDRESS,
    /,
    *,
    symbol: list[str] | None = None,
    key: Path | None = None,
    web: bool = False,
    port: int | None = None,
) -> None:
    """Show an engine's instruments, the most unusual first. Into a pipe, print the table once.

    Args:
        address: Where the engine publishes.
        symbol: Only this instrument; repeat it for more.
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
    board = Board(symbol or ())
    with (
        page_socket(web, port) as listening,
        # Losses are counted on the board, since a log of them would scroll the table away.
        subscribe(address, symbol, KINDS_SHOWN, on_lost=lambda _: None, key=key) as subscription,
        until_stopped(),
    ):
        if listening:
            from streamtick.dashboard.web.server import serve

            serve(listening, subscription, board)
        elif stdout.is_terminal and not stdout.is_dumb_terminal:
            follow(subscription, board, table_console())
        else:
            _read_snapshots(subscription, board)
        stdout.print(summary(board) if subscription.finished else Screen(board))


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
