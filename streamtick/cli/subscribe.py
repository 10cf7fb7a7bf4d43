"""``streamtick subscribe``."""

import contextlib
import logging
import sys
import time
from pathlib import Path

from streamtick.cli.console import print_json
from streamtick.cli.interrupts import Interrupted
from streamtick.dashboard.pulse import SILENCE_S
from streamtick.dashboard.text import signal_line
from streamtick.wire import subscriber
from streamtick.wire.addresses import SIGNALS_ADDRESS

log = logging.getLogger(__name__)


def subscribe(
    address: str = SIGNALS_ADDRESS,
    /,
    *,
    symbol: list[str] | None = None,
    kind: list[str] | None = None,
    key: Path | None = None,
    json: bool = False,
) -> None:
    """Print an engine's signals: readable at a terminal, and JSON lines into a pipe.

    Args:
        address: Where the engine publishes.
        symbol: Only this instrument; repeat it for more.
        kind: Only this kind: price, activity, spread, extreme, alert, refit or status. Repeat it for more.
        key: This subscriber's file from "streamtick keys", for an engine that runs with --keys.
        json: Print JSON lines at a terminal too.
    """
    readable = sys.stdout.isatty() and not json
    with (
        subscriber.subscribe(address, symbol, kind, key=key) as subscription,
        contextlib.suppress(Interrupted),
    ):
        heard_at, status, silent = time.monotonic(), None, False
        while not subscription.finished:
            signal = subscription.receive(0.5)
            if signal or subscription.status is not status:
                heard_at, status, silent = time.monotonic(), subscription.status, False
            elif not silent and time.monotonic() - heard_at > SILENCE_S:
                log.warning("no heartbeat from %s: waiting for the engine", subscription.address)
                silent = True
            if signal and not readable:
                print_json(signal, one_line=True)
            elif signal and (kind or signal.kind != "status"):
                print(signal_line(signal), flush=True)
