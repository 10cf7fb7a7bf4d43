"""``streamtick announce`` sends events, adjustments, positions and removals to a running engine."""

import logging
from contextlib import closing
from pathlib import Path

from streamtick.config.adjustments import as_adjustment_rows
from streamtick.config.books import as_position_rows
from streamtick.config.events import as_event_rows
from streamtick.errors import InputError
from streamtick.readers.options import DateOrder, ReadOptions
from streamtick.ticks import Adjustment, Event, Position, Remove, TickBatch, TickMessage
from streamtick.wire.addresses import TICKS_ADDRESS
from streamtick.wire.sender import Sender
from streamtick.wording import plural

log = logging.getLogger(__name__)


def announce(
    file: Path | None = None,
    /,
    *,
    to: str = TICKS_ADDRESS,
    key: Path | None = None,
    tz: str | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
    positions: Path | None = None,
    adjustments: Path | None = None,
    remove: list[str] | None = None,
) -> None:
    """Tell an engine that "run" or "cluster" has started of events, positions, splits or rolls.

    Args:
        file: Scheduled events: a table of timestamp, name and optionally symbol, as for --events.
        to: The engine's tick address.
        key: This sender's file from "streamtick keys", for an engine that runs with --keys.
        tz: The zone of times that have none, such as America/New_York or UTC-05.
        date_order: How to read a date such as 01/02/2024.
        encoding: The encoding of text that is not Unicode, such as cp1252.
        positions: A table of positions to set. Those that it leaves out stay as they are.
        adjustments: A table of splits and rolls to come.
        remove: An instrument to forget, which frees its memory; repeat it for more.

    Examples:
        # Scheduled news
        streamtick announce events.csv
        # New positions, and splits or rolls to come
        streamtick announce --positions book.csv --adjustments adjustments.csv
    """
    reading = ReadOptions(tz=tz, date_order=date_order, encoding=encoding)
    held = as_position_rows(positions, reading)
    given: dict[str, tuple[object, list[TickMessage]]] = {
        "event": (file, [Event(*row) for row in as_event_rows(file, reading)]),
        "adjustment": (adjustments, [Adjustment(*row) for row in as_adjustment_rows(adjustments, reading)]),
        "position": (
            positions,
            [Position(**row._asdict()) for row in held],
        ),
        "removal": (remove, list(map(Remove, remove or ()))),
    }
    given = {noun: each for noun, each in given.items() if each[0]}
    if not given:
        raise InputError("give a file of events, or --positions, --adjustments or --remove")
    for noun, (source, messages) in given.items():
        if not messages:
            raise InputError(f"{source} has no {noun}s")
    with closing(Sender(to, name="announce", key=key)) as sender:
        sender.send(TickBatch.from_messages(each for _, messages in given.values() for each in messages))
        sender.flush()
        if sender.refused:
            nouns = " and ".join(f"{noun}s" for noun in given)
            raise InputError(f"the engine refused {sender.refused:,} of the {nouns}, and took any others")
        counts = ", ".join(plural(len(messages), noun) for noun, (_, messages) in given.items())
        log.info("the engine at %s acknowledged %s", sender.address, counts)
