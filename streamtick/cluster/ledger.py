"""The ledger is the gateway's journal of what it has acknowledged, and of its heartbeat. It holds no ticks.

A shard hears only of the batches that touch it, so the shards cannot say which batches are whole.
"""

import contextlib
import logging
from pathlib import Path

from streamtick.cluster import fencing
from streamtick.errors import InputError
from streamtick.store.directory import JOURNAL
from streamtick.store.entries import Entry, Published, Sources, Ticks, advance
from streamtick.store.journal import Journal, JournalReader

log = logging.getLogger(__name__)

_BYTES_PER_FILE = 2**22


class Ledger:
    """Opening it fences the gateway that had it. That one raises `Fenced` at its next entry.

    Attributes:
        term: This gateway's number, which is above that of every one before.
        sources: Each sender's progress, as far as its batches are with all their shards.
        fault: Why it cannot be written, while it cannot.
    """

    def __init__(self, folder: Path, most_sources: int) -> None:
        self.sources: Sources = {}
        self.heartbeat = 0
        self.fault: str | None = None
        self._most_sources = most_sources
        self.term = (fencing.latest_term(folder) or fencing.Term(0)).gateway + 1
        self._directory = directory = fencing.take_over(folder, fencing.Term(self.term))
        reader = JournalReader(directory, min(directory.positions(JOURNAL), default=0))
        for found in reader:
            self._take(found.entry)
        reader.cut()
        self._journal = Journal(directory, reader.position, sync_s=0)
        self._compacted_at = -reader.size

    def record(self, sources: Sources) -> bool:
        """Save these senders' progress. Returns False if the disk refuses it."""
        return self._append(Ticks(sources=sources))

    def mark_published(self, heartbeat: int) -> bool:
        return self._append(Published(heartbeat))

    def check(self) -> None:
        self._directory.check()

    def close(self) -> None:
        with contextlib.suppress(InputError):  # each entry was flushed, or else that was raised
            self._journal.close()

    def _take(self, entry: Entry) -> None:
        match entry:
            case Ticks():
                advance(self.sources, entry.sources, self._most_sources)
            case Published():
                self.heartbeat = entry.heartbeat

    def _append(self, entry: Entry) -> bool:
        try:
            with self._directory.explaining():
                self._journal.append(entry)
                self._journal.sync()
        except OSError as error:
            fault = f"cannot write the ledger in {self._directory.path.parent}: {error.strerror}"
            if fault != self.fault:
                log.error("%s. Nothing is acknowledged until that is cured", fault)
            self.fault = fault
            return False
        self.check()
        if self.fault:
            log.warning("the ledger can be written again")
            self.fault = None
        self._take(entry)
        if self._journal.written - self._compacted_at > _BYTES_PER_FILE:
            self._compact()
        return True

    def _compact(self) -> None:
        journal = self._journal
        with contextlib.suppress(OSError):  # then the older files stay
            journal.roll()
            journal.append(Published(self.heartbeat))
            journal.append(Ticks(sources=self.sources))
            for position in self._directory.positions(JOURNAL)[:-1]:
                self._directory.file(JOURNAL, position).unlink()
                self._directory.sync()  # or a power cut could leave a hole
        self._compacted_at = journal.written
