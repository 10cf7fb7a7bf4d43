"""``feed`` and ``live`` share these options, and build a feed's command line from its adapter's signature."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from streamtick.cli.parsing import complete_help, new_app
from streamtick.errors import InputError
from streamtick.ingest.adapters import adapter_names, load_adapter
from streamtick.ingest.streams import Live
from streamtick.ticks import TickBatch
from streamtick.wire.backlog import BACKLOG_LIMIT

FeedName = Annotated[str, Parameter(name="FEED", allow_leading_hyphen=True, show_default=False)]
FeedArgument = Annotated[str, Parameter(allow_leading_hyphen=True)]


@dataclass(frozen=True, kw_only=True)
class DeliveryOptions:
    """What happens to the ticks on their way."""

    record: Path | None = None
    """Also write the tick messages to this new file, as JSON lines for "replay" and "--warm-up"."""

    buffer: int = BACKLOG_LIMIT
    """How many of a live feed's ticks to hold for a slow or absent engine. Any more become a gap."""

    def __post_init__(self) -> None:
        if self.buffer < 1:
            raise InputError(f"--buffer must be at least 1, got {self.buffer}")

    def buffer_for(self, batches: Iterable[TickBatch]) -> int | None:
        return self.buffer if isinstance(batches, Live) else None


DeliveryFlags = Annotated[DeliveryOptions | None, Parameter(name="*")]


def start_adapter(
    command: App, name: str, arguments: Sequence[str], *, insecure: bool = False
) -> Iterable[TickBatch] | None:
    """Call an adapter with its own arguments. None if they, or the name, only asked for help.

    `insecure` is the command's own flag, which speaks for an adapter that listens too.
    """
    if name in ("--help", "-h"):
        command.help_print([])
        print(f"\nFeeds: {', '.join(adapter_names())}")
        return None
    adapter = load_adapter(name)
    if insecure and "insecure" in inspect.signature(adapter).parameters:
        arguments = ["--insecure", *arguments]
    parser = new_app(f"streamtick {command.name[0]} {name}", default_command=adapter, version_flags=())
    complete_help(parser)
    batches: Iterable[TickBatch] | None = parser(arguments)
    return batches
