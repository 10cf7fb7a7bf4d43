"""This module writes to the terminal. Logs and progress go to standard error, and only data to the output."""

import contextlib
import json
import logging
import os
import sys
import time
from collections.abc import Generator, Iterable
from datetime import UTC, datetime
from typing import Literal, TypeVar

import msgspec
from rich.console import Console
from rich.text import Text

from streamtick.dashboard.text import time_text
from streamtick.ingest.streams import Measured
from streamtick.wording import printable

Item = TypeVar("Item")
LogFormat = Literal["text", "json"]

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPORTS = 5.0


class _Console(Console):
    def show_cursor(self, show: bool = True) -> bool:
        """Never hide the cursor: a process that is killed or suspended could not bring it back."""
        return False


stdout = _Console(highlight=False, markup=False, emoji=False)
stderr = _Console(stderr=True, highlight=False, markup=False, emoji=False)


class _Handler(logging.Handler):
    shows_times = False
    writes_json = False

    def emit(self, record: logging.LogRecord) -> None:
        # A full disk or a closed pipe under the log must not stop the risk numbers.
        with contextlib.suppress(OSError):
            if self.writes_json:
                _write_line(self._as_json(record))
            elif stderr.is_terminal:
                stderr.print(self._as_text(record), soft_wrap=True)
            else:
                _write_line(self._as_text(record).plain)

    def _as_json(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), self.format(record)
        return json.dumps({"time": when, "level": level, "logger": record.name, "message": message})

    def _as_text(self, record: logging.LogRecord) -> Text:
        # Text from a feed or a file must not reach the terminal as escape codes.
        message = "\n".join(map(printable, self.format(record).split("\n")))
        if record.levelno >= logging.ERROR:
            text = Text.assemble(("error: ", "bold red"), message)
        else:
            text = Text(message, "yellow" if record.levelno >= logging.WARNING else "")
        if self.shows_times:
            text = Text.assemble((f"{time_text(time.time_ns())}Z ", "dim"), text)
        return text


def _write_line(line: str) -> None:
    if sys.stderr:
        os.write(sys.stderr.fileno(), f"{line}\n".encode(stderr.encoding, "backslashreplace"))


_handler = _Handler()


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, handlers=[_handler], format="%(message)s")
    for package in ("streamtick", "streamtick_feeds"):
        logging.getLogger(package).setLevel(logging.INFO)


def set_log_format(log_format: LogFormat) -> None:
    _handler.writes_json = log_format == "json"
    logging.captureWarnings(_handler.writes_json)


def show_times() -> None:
    """Start each message with the time from now on, since it may be read weeks later."""
    _handler.shows_times = True


def print_json(value: object, *, one_line: bool = False) -> None:
    """Print JSON in UTF-8, whatever the terminal's encoding, since Python's escapes are not valid JSON."""
    encoded = msgspec.json.encode(value)
    sys.stdout.buffer.write((encoded if one_line else msgspec.json.format(encoded)) + b"\n")
    sys.stdout.buffer.flush()


def table_console() -> Console:
    """Where to draw a live table. Only the console that prints the log can keep it clear of the table."""
    return stderr if stderr.is_terminal and stdout.is_terminal else stdout


def with_progress(items: Iterable[Item], stream: Measured, doing: str) -> Generator[Item]:
    """Pass `items` through, showing how far `stream` has come: a bar at a terminal, else a line at times."""
    at_terminal = stderr.is_terminal and not _handler.writes_json
    return (_with_a_bar if at_terminal else _with_lines)(items, stream, doing)


def _with_a_bar(items: Iterable[Item], stream: Measured, doing: str) -> Generator[Item]:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn(doing), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing, total=1.0)
        for item in items:
            yield item
            bar.update(task, completed=stream.progress)


def _with_lines(items: Iterable[Item], stream: Measured, doing: str) -> Generator[Item]:
    reported_at = time.monotonic()
    for item in items:
        yield item
        if time.monotonic() - reported_at > _SECONDS_BETWEEN_REPORTS:
            reported_at = time.monotonic()
            log.info("%s: %.0f%%", doing, 100 * stream.progress)
