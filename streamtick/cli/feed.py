"""``streamtick feed`` runs one adapter, and sends its ticks to an engine in another process."""

import logging
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from streamtick.cli.adapters import DeliveryFlags, DeliveryOptions, FeedArgument, FeedName, start_adapter
from streamtick.cli.console import LogFormat, set_log_format, show_times, with_progress
from streamtick.cli.interrupts import until_stopped
from streamtick.cli.parsing import adapter_command
from streamtick.errors import InputError
from streamtick.ingest.delivery import Delivery
from streamtick.ingest.recorder import Recorder
from streamtick.ingest.streams import Live, Measured
from streamtick.ticks import TickBatch
from streamtick.wire.addresses import TICKS_ADDRESS

log = logging.getLogger(__name__)

_FINAL_FLUSH_S = 0.4

feed = adapter_command("feed")


@feed.default
def _feed(
    name: FeedName = "--help",
    /,
    *arguments: FeedArgument,
    to: str = TICKS_ADDRESS,
    key: Path | None = None,
    log_format: LogFormat = "text",
    options: DeliveryFlags = None,
) -> None:
    """Send the ticks of a venue, a file or a bridge to an engine that "run" has started.

    Args:
        name: One of the feeds below. "streamtick feed FEED --help" shows its arguments.
        arguments: The feed's own arguments, such as a venue's symbols.
        to: The engine's tick address.
        key: This sender's file from "streamtick keys", for an engine that runs with --keys.
        log_format: How to write the log on standard error.

    Examples:
        # A live venue
        streamtick feed kraken btc/usd eth/usd
        # A file, at 60 times real time
        streamtick feed file ticks.csv --speed 60
    """
    set_log_format(log_format)
    batches = start_adapter(feed, name, arguments)
    if batches is None:
        return
    options = options or DeliveryOptions()
    with (
        closing(Recorder(options.record)) as recorder,
        closing(Delivery(to, name, recorder, options.buffer_for(batches), key)) as delivery,
    ):
        log.info("sending to %s", delivery.sender.address)
        if isinstance(batches, Live):
            _send_until_stopped(batches, delivery)
        else:
            _send_all(batches, delivery)


def _send_all(batches: Iterable[TickBatch], delivery: Delivery) -> None:
    if isinstance(batches, Measured):
        batches = with_progress(batches, batches, "sending")
    for batch in batches:
        delivery.send(batch)
    delivery.sender.flush()
    if refused := delivery.sender.refused:
        raise InputError(f"the engine refused {refused:,} of the messages, and took any others")
    _flush(delivery, None)


def _send_until_stopped(batches: Live, delivery: Delivery) -> None:
    show_times()
    patience_s: float | None = _FINAL_FLUSH_S
    try:
        with until_stopped():
            for batch in batches:
                delivery.send(batch)
            patience_s = None
    finally:
        delivery.break_off()
        _flush(delivery, patience_s)


def _flush(delivery: Delivery, timeout_s: float | None) -> None:
    address, ticks = delivery.sender.address, f"{delivery.ticks - delivery.sender.dropped:,}"
    if not delivery.sender.flush(timeout_s):
        log.warning("the engine at %s has not acknowledged all of %s ticks", address, ticks)
    elif delivery.ticks or timeout_s is None:
        log.info("the engine at %s acknowledged %s ticks", address, ticks)
