"""``streamtick subscribe`` prints the signals of a running engine."""

import logging
import sys
import time
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamtick.cli.console import print_json
from streamtick.cli.interrupts import until_stopped
from streamtick.dashboard.pulse import SILENCE_S
from streamtick.dashboard.text import signal_line
from streamtick.registry import KINDS
from streamtick.wire import subscriber
from streamtick.wire.addresses import SIGNALS_ADDRESS

log = logging.getLogger(__name__)

_KIND_HELP = f"Only this kind: {', '.join(KINDS[:-1])} or {KINDS[-1]}. Repeat it for more."


def subscribe(
    address: str = SIGNALS_ADDRESS,
    /,
    *,
    symbol: list[str] | None = None,
    kind: Annotated[list[str] | None, Parameter(help=_KIND_HELP)] = None,
    key: Path | None = None,
    json: bool = False,
) -> None:
    """Print an engine's signals: readable at a terminal, and JSON lines into a pipe.

    Args:
        address: Where the engine publishes.
        symbol: Only this instrument; repeat it for more.
        key: This subscriber's file from "streamtick keys", for an engine that runs with --keys.
        json: Print JSON lines at a terminal too.

    Examples:
        # Alerts, as they are raised and cleared
        streamtick subscribe --kind alert
        # One instrument's VaR, as JSON lines
        streamtick subscribe --symbol IBM --kind price --json
    """
    readable = sys.stdout.isatty() and not json
    with (
        subscriber.subscribe(address, symbol, kind, key=key) as subscription,
        until_stopped(),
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
