"""The recorder writes tick messages as JSON lines, in the order in which they were sent, for ``--record``."""

import contextlib
import logging
import os
from pathlib import Path

import msgspec

from streamtick.errors import InputError
from streamtick.export.drafts import STANDARD_OUTPUT
from streamtick.ticks import TickBatch

log = logging.getLogger(__name__)

_OTHER_FORMATS = (".gz", ".zip", ".zst", ".bz2", ".xz", ".csv", ".parquet")


class Recorder:
    """Writes each batch whole and at once, so the file is valid however the process ends.

    Without a path it does nothing.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._file = None
        self._length = 0
        self._encode_lines = msgspec.json.Encoder().encode_lines
        if path is None:
            return
        if path == STANDARD_OUTPUT:
            raise InputError("--record must name a file, not standard output")
        if path.suffix.lower() in _OTHER_FORMATS:
            raise InputError(f"cannot record to {path}: a recording is plain JSON lines, so name it .jsonl")
        if path.is_file() and path.stat().st_size:
            raise InputError(f"cannot record to {path}: it exists, and a recording is never overwritten")
        try:
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot record to {path}: {error.strerror}") from None

    def write(self, batch: TickBatch) -> None:
        if self._file is None or not len(batch):
            return
        lines = self._encode_lines(list(batch.messages()))
        try:
            unwritten = memoryview(lines)
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            # A full disk must not stop the risk numbers.
            log.error("the recording in %s ends here: %s", self._path, error.strerror)
            with contextlib.suppress(OSError):
                os.ftruncate(self._file.fileno(), self._length)
            self.close()
        else:
            self._length += len(lines)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()
