"""Where a replay's signals go: to a file or a summary, and to subscribers."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from streamtick.cli.console import stdout, with_progress
from streamtick.cli.output.signal_files import open_output
from streamtick.cli.serving import AccessOptions
from streamtick.config import Config
from streamtick.dashboard.board import Board
from streamtick.feeding import Measured
from streamtick.signals import Signal

if TYPE_CHECKING:
    from streamtick.service.heartbeat import Counted
    from streamtick.wire.publisher import Publisher

log = logging.getLogger(__name__)


class Playback:
    """Open it before anything slow, so that a bad path or address is reported at once."""

    def __init__(self, out: Path | None, publish: str | None, access: AccessOptions) -> None:
        self._out, self._publish, self._access = out, publish, access
        self._board, self._count = Board(), 0
        self._publisher: Publisher | None = None

    def open(self, stack: contextlib.ExitStack, config: Config, inputs: Sequence[Path]) -> None:
        out = self._out
        self._write = stack.enter_context(open_output(out, config, inputs)) if out else self._board.add
        if self._publish:
            from streamtick.wire.publisher import Publisher

            publisher = Publisher(self._publish, lossless=True, access=self._access.to_access())
            self._publisher = stack.enter_context(publisher)

    def play(self, turns: Iterable[list[Signal]], source: Measured, engine: Counted) -> None:
        with contextlib.ExitStack() as stack:
            publisher, heartbeat = self._publisher, None
            if publisher:
                from streamtick.service.audience import audience

                heartbeat = stack.enter_context(audience(engine, publisher))
            for signals in stack.enter_context(contextlib.closing(with_progress(turns, source, "replaying"))):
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
            from streamtick.dashboard.summary import summary

            stdout.print(summary(self._board))
