"""If the gateway stops when only some shards have journalled a batch, its resend must reach only the others.

A shard takes a sender's batches in order, and journals the last ``seq`` with the ticks. So the shards of one
generation together say, for each symbol, how far each sender had come, whichever shard has that symbol now.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from streamtick.cluster.routing import Router, shard_of
from streamtick.store.entries import Sources
from streamtick.ticks import CLOCK, EVERY_SYMBOL, TickBatch, without_symbols

ShardProgress = Sequence[Sources]


def beyond(generations: Iterable[ShardProgress], settled: Sources) -> list[list[Sources]]:
    """Keep the progress that is ahead of the ledger's, since only those batches can be sent again."""

    def ahead(sources: Sources) -> Sources:
        return {
            name: own for name, own in sources.items() if name not in settled or own[1] > settled[name][1]
        }

    return [progress for progress in (list(map(ahead, each)) for each in generations) if any(progress)]


class Deduplicator:
    """Built when a gateway starts, from each generation's progress and the batches settled in the ledger.

    Attributes:
        sources: Where each sender is to go on.
    """

    def __init__(self, generations: Iterable[ShardProgress], settled: Sources) -> None:
        self._generations = beyond(generations, settled)
        shards = [shard for progress in self._generations for shard in progress]
        firsts = {name: own[0] for shard in shards for name, own in shard.items()}
        self._names = set(firsts)
        # One that never had an acknowledgement must still begin where it did, or half a batch would be lost.
        begun = {name: (first, first - 1, 0) for name, first in firsts.items() if name not in settled}
        self.sources: Sources = begun | settled

    def split(self, router: Router, batch: TickBatch, source: str, seq: int) -> dict[int, TickBatch]:
        """Split a batch as the router does, leaving out what a shard has already applied."""
        if source not in self._names:
            return router.split(batch)
        served: set[int] = set()
        for progress in self._generations:
            done = {shard for shard, own in enumerate(progress) if source in own and own[source][1] >= seq}
            if len(progress) == router.shards:
                served |= done
            elif done:
                batch = _with_named_marks(batch, router.owners)
                applied = {symbol for symbol in batch.symbols if shard_of(symbol, len(progress)) in done}
                batch = without_symbols(batch, applied)
        return {shard: part for shard, part in router.split(batch).items() if shard not in served}


def _with_named_marks(batch: TickBatch, known: Iterable[str]) -> TickBatch:
    """Expand each clock mark for all into one for each instrument, since only some of them have had it.

    An event for all is left whole: it does no harm twice, and later instruments need it too.
    """
    is_mark = (batch.records["symbol"] == EVERY_SYMBOL) & (batch.records["kind"] == CLOCK)
    if not is_mark.any():
        return batch
    own = set(batch.symbols)
    symbols = (*batch.symbols, *(symbol for symbol in known if symbol not in own))
    repeats = np.where(is_mark, len(symbols), 1)
    records = np.repeat(batch.records, repeats)
    records["symbol"][np.repeat(is_mark, repeats)] = np.tile(np.arange(len(symbols)), is_mark.sum())
    return TickBatch(symbols, records)
