"""Receipts hold back each acknowledgement until all shards have journalled that batch and those before it."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from streamtick.store.entries import Sources
from streamtick.wire.ingress import Peer
from streamtick.wire.protocol import Ack, Held, Reply
from streamtick.wire.sources import Progress

_MOST_PEERS = 16
_OVERDUE_S = 0.25


@dataclass(slots=True)
class Receipt:
    """A batch that is not yet acknowledged."""

    source: str
    progress: Progress
    is_packed: bool
    shards_left: int
    made_at: float = field(default_factory=time.monotonic)
    peers: list[Peer] = field(default_factory=list)
    """Who is waiting for the acknowledgement: one entry for each time that the batch was sent."""

    @property
    def seq(self) -> int:
        return self.progress[1]

    @property
    def ack(self) -> Ack:
        return Ack(self.source, self.seq)


class Receipts:
    """A sender takes an acknowledgement to cover all its earlier batches, so each source's go in order."""

    def __init__(self) -> None:
        self._open: dict[str, deque[Receipt]] = {}
        self._complete: list[Receipt] = []
        self._not_notified: dict[str, Peer] = {}
        self._by_seq: dict[tuple[str, int], Receipt] = {}

    def __len__(self) -> int:
        return len(self._by_seq)

    def add(self, receipt: Receipt) -> None:
        self._open.setdefault(receipt.source, deque()).append(receipt)
        self._by_seq[receipt.source, receipt.seq] = receipt
        if not receipt.shards_left:
            self._complete.append(receipt)

    def note_journalled(self, receipt: Receipt) -> None:
        receipt.shards_left -= 1
        if not receipt.shards_left:
            self._complete.append(receipt)

    def hold(self, peer: Peer, ack: Ack) -> bool:
        """Hold an acknowledgement back. Returns False if it repeats one that was sent, and can go now."""
        if (receipt := self._by_seq.get((ack.source, ack.seq))) is None:
            return False
        receipt.peers.append(peer)
        del receipt.peers[:-_MOST_PEERS]
        if receipt.is_packed:
            self._not_notified[ack.source] = peer
        return True

    def due(self) -> Sources:
        """How far each source can now be acknowledged."""
        due: Sources = {}
        for source in dict.fromkeys(receipt.source for receipt in self._complete):
            for receipt in self._open[source]:
                if receipt.shards_left:
                    break
                due[source] = receipt.progress
        if not due:
            self._complete.clear()
        return due

    def settle(self, due: Sources) -> Iterator[tuple[Peer, Reply]]:
        """Release the acknowledgements. Call it once the ledger has what `due` just returned."""
        self._complete.clear()
        for source in due:
            own = self._open[source]
            while own and not own[0].shards_left:
                receipt = own.popleft()
                self._by_seq.pop((source, receipt.seq), None)
                yield from ((peer, receipt.ack) for peer in receipt.peers)
            if not own:
                del self._open[source]
                self._not_notified.pop(source, None)

    def overdue(self) -> Iterator[tuple[Peer, Reply]]:
        """Tell senders of packed batches that have waited long to keep sending, to feed other shards."""
        long_ago = time.monotonic() - _OVERDUE_S
        for source in [each for each in self._not_notified if self._open[each][0].made_at < long_ago]:
            yield self._not_notified.pop(source), Held(source, self._open[source][-1].seq)

    def delay_notices(self, cause: str) -> Iterator[tuple[Peer, Reply]]:
        """Tell each sender why its oldest batch is not yet acknowledged."""
        for oldest in (own[0] for own in self._open.values()):
            yield from ((peer, oldest.ack.delayed(cause)) for peer in oldest.peers[-1:])
