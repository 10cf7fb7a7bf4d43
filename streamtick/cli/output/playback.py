"""Where a replay's signals go: to a file or a summary, and to subscribers."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from streamtick.cli.console import stdout, with_progress
from streamtick.cli.output.signal_files import open_output
from streamtick.config import Config
from streamtick.dashboard.board import Board
from streamtick.dashboard.tables import summary
from streamtick.feeding import Measured
from streamtick.signals import Signal
from streamtick.wire.access import Access
from streamtick.wire.publisher import Publisher

if TYPE_CHECKING:
    from streamtick.service.heartbeat import Counted

log = logging.getLogger(__name__)


class Playback:
    """Open it before anything slow, so that a bad path or address is reported at once."""

    def __init__(self, out: Path | None, publish: str | None, access: Access) -> None:
        self._out, self._publish, self._access = out, publish, access
        self._board, self._count = Board(), 0

    def open(self, stack: contextlib.ExitStack, config: Config, inputs: Sequence[Path]) -> None:
        out, publish = self._out, self._publish
        self._write = stack.enter_context(open_output(out, config, inputs)) if out else self._board.add
        self._publisher = (
            stack.enter_context(Publisher(publish, lossless=True, access=self._access)) if publish else None
        )

    def play(self, turns: Iterable[list[Signal]], source: Measured, engine: Counted) -> None:
        from streamtick.service.replay import audience

        publisher = self._publisher
        with (
            audience(engine, publisher) if publisher else contextlib.nullcontext() as heartbeat,
            contextlib.closing(with_progress(turns, source, "replaying")) as progress,
        ):
            for signals in progress:
                self._count += len(signals)
                self._write(signals)
                if publisher and heartbeat:
                    publisher.publish(signals)
                    publisher.welcome()
                    heartbeat.beat_if_due()

    def report(self) -> None:
        if self._out:
            log.info("wrote %s signals to %s", f"{self._count:,}", self._out)
        else:
            stdout.print(summary(self._board))
