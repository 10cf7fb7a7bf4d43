"""This module redraws the terminal view as signals arrive."""

import time
from collections.abc import Callable

from rich.console import Console
from rich.live import Live

from streamtick.dashboard.board import Board
from streamtick.dashboard.listener import Listener
from streamtick.dashboard.screen import Screen
from streamtick.wire.subscriber import Subscription

_FRAME_S, _LONGEST_FRAME_S = 0.1, 1.0
_LISTENING_PER_DRAWING = 9  # it may share a process with the engine


def follow(
    subscription: Subscription, board: Board, console: Console, check: Callable[[], object] = lambda: None
) -> None:
    """Keep `board` up to date, and show it if `console` is a terminal, until a replay ends.

    `check` is called at every frame, and may raise to end it sooner.
    """
    listener = Listener(subscription, board)
    drawing_s = 0.0
    with Live(console=console, auto_refresh=False, transient=True, vertical_overflow="crop") as live:
        while not subscription.finished:
            check()
            listener.listen(min(max(_FRAME_S, _LISTENING_PER_DRAWING * drawing_s), _LONGEST_FRAME_S))
            if console.is_terminal:
                started = time.thread_time()
                live.update(Screen(board, console.height - 1), refresh=True)
                drawing_s = time.thread_time() - started
