"""These helpers carry what is logged on another machine to the command's own log."""

import contextlib
import logging
from collections import deque
from collections.abc import Iterable, Iterator

Line = tuple[str, int, str]
"""The logger's name, the level and the message."""

_MOST_LINES = 1_000


class Collector(logging.Handler):
    """It keeps the newest lines."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: deque[Line] = deque(maxlen=_MOST_LINES)

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append((record.name, record.levelno, record.getMessage()))

    def take(self) -> list[Line]:
        return [self._lines.popleft() for _ in range(len(self._lines))]


@contextlib.contextmanager
def collecting() -> Iterator[Collector]:
    """All that streamtick logs in this process."""
    logger, collector = logging.getLogger("streamtick"), Collector()
    logger.setLevel(logging.INFO)
    logger.addHandler(collector)
    try:
        yield collector
    finally:
        logger.removeHandler(collector)


def repeat(lines: Iterable[Line], prefix: str = "") -> None:
    for name, level, message in lines:
        logging.getLogger(name).log(level, "%s%s", prefix, message)
