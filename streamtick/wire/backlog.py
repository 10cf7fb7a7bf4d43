"""A backlog holds a live feed's ticks while the engine cannot take them."""

import logging
from collections import deque

import numpy as np

from streamtick.tally import Tally
from streamtick.ticks import CONTRACT, EVENT, GAP, INSTRUMENT, POSITION, QUOTE, Gap, TickBatch, TickMessage

log = logging.getLogger(__name__)

BACKLOG_LIMIT = 1_000_000
"""Records, of 48 bytes each."""

_BATCHES_PER_CHUNK = 256


def declarations(batch: TickBatch) -> dict[tuple[int, str], TickMessage]:
    """The messages that hold until the next of their kind and name: tick sizes, contracts and positions."""
    kinds = batch.records["kind"]
    if kinds.max(initial=0) < INSTRUMENT:
        return {}
    found = batch[(kinds == INSTRUMENT) | (kinds == CONTRACT) | (kinds == POSITION)]
    keys = [(kind, batch.symbols[index]) for kind, index in found.records[["kind", "symbol"]].tolist()]
    return dict(zip(keys, found.messages(), strict=True))


class Backlog:
    """A bounded queue of ticks. When it is full the oldest go, since the newest say most about the risk.

    What goes is replaced by a gap for each of its symbols. Only ticks and clock marks are ever lost.
    """

    def __init__(self, limit: int = BACKLOG_LIMIT) -> None:
        self.dropped = Tally(log, "ticks dropped because the engine is not keeping up")
        self._limit = limit
        self._length = 0
        # A live batch is often a single tick. Joining them saves memory, and round trips later.
        self._chunks: deque[TickBatch] = deque()
        self._newest: list[TickBatch] = []
        self._gaps: dict[str, Gap] = {}
        self._declared: dict[tuple[int, str], TickMessage] = {}
        self._events: dict[TickMessage, None] = {}

    def __len__(self) -> int:
        return self._length

    def add(self, batch: TickBatch) -> None:
        self._newest.append(batch)
        self._length += len(batch)
        if len(self._newest) >= _BATCHES_PER_CHUNK:
            self._join_newest()
        while (excess := self._length - self._limit) > 0:
            oldest = self._pop()
            self._drop(oldest[:excess])
            if len(kept := oldest[excess:]):
                self._chunks.appendleft(kept)
                self._length += len(kept)

    def take(self) -> TickBatch:
        """Remove some of the oldest ticks, preceded by what stands in for any that were dropped."""
        stand_ins: list[TickMessage] = [*self._gaps.values(), *self._declared.values(), *self._events]
        if not stand_ins:
            return self._pop()
        self._gaps, self._declared, self._events = {}, {}, {}
        return TickBatch.concatenate([TickBatch.from_messages(stand_ins), self._pop()])

    def _join_newest(self) -> None:
        self._chunks.append(TickBatch.concatenate(self._newest))
        self._newest = []

    def _pop(self) -> TickBatch:
        if not self._chunks:
            self._join_newest()
        self._length -= len(self._chunks[0])
        return self._chunks.popleft()

    def _drop(self, batch: TickBatch) -> None:
        kinds = batch.records["kind"]
        self._declared.update(declarations(batch))
        self._events.update(dict.fromkeys(batch[(kinds >= EVENT) & (kinds < CONTRACT)].messages()))
        missing = batch.records[(kinds <= QUOTE) | (kinds == GAP)]
        _, firsts = np.unique(missing["symbol"], return_index=True)
        for ts, index, *_ in missing[firsts].tolist():
            self._gaps.setdefault(batch.symbols[index], Gap(batch.symbols[index], ts))
        if ticks := int((kinds <= QUOTE).sum()):
            self.dropped.add(ticks, f"the buffer holds {self._limit:,}; a gap takes their place")
