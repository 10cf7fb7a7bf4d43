"""``streamtick announce`` sends a table of scheduled events to a running engine."""

import logging
from contextlib import closing
from pathlib import Path

from streamtick.config.events import as_event_rows
from streamtick.errors import InputError
from streamtick.readers.options import DateOrder, ReadOptions
from streamtick.ticks import Event, TickBatch
from streamtick.wire.addresses import TICKS_ADDRESS
from streamtick.wire.sender import Sender
from streamtick.wording import plural

log = logging.getLogger(__name__)


def announce(
    file: Path,
    /,
    *,
    to: str = TICKS_ADDRESS,
    key: Path | None = None,
    tz: str | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
) -> None:
    """Add scheduled events to an engine that "run" or "cluster" has started.

    Args:
        file: A table of timestamp, name and optionally symbol, as for --events.
        to: The engine's tick address.
        key: This sender's file from "streamtick keys", for an engine that runs with --keys.
        tz: The zone of times that have none, such as America/New_York or UTC-05.
        date_order: How to read a date such as 01/02/2024.
        encoding: The encoding of text that is not Unicode, such as cp1252.
    """
    rows = as_event_rows(file, ReadOptions(tz=tz, date_order=date_order, encoding=encoding))
    if not rows:
        raise InputError(f"{file} has no events")
    with closing(Sender(to, name="announce", key=key)) as sender:
        sender.send(TickBatch.from_messages(Event(*row) for row in rows))
        sender.flush()
        if sender.refused:
            raise InputError(f"the engine refused {sender.refused:,} of the events, and took any others")
        log.info("the engine at %s acknowledged %s", sender.address, plural(len(rows), "event"))
