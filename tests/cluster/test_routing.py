from collections import Counter

import pytest

from streamtick import TickBatch
from streamtick.cluster.routing import Router, shard_of
from streamtick.ticks import Clock, Gap, Instrument
from tests.cluster.tools import SYMBOLS, simulated
from tests.helpers import at


@pytest.mark.parametrize("shards", [1, 2, 3, 16])
def test_each_shard_gets_its_own_records_and_every_mark_for_all_in_order(shards):
    router = Router(shards)
    odd = [[Instrument("A", 0.5), Clock(at(1), ("B",)), Gap("K", 0)], [Clock(at(2))], []]
    for messages in [*simulated(seconds=100), *odd]:
        parts = router.split(TickBatch.from_messages(messages))
        for shard in range(shards):
            own = [each for each in messages if _shard(each, shards) in (None, shard)]
            assert (list(parts[shard].messages()) if shard in parts else None) == (own or None)


def _shard(message, shards):
    symbol = (message.symbols or [None])[0] if isinstance(message, Clock) else message.symbol
    return symbol and shard_of(symbol, shards)


def test_an_options_chain_is_spread_evenly():
    chain = (
        f"SPX 2601{day:02}{side}{strike:05}000"
        for day in range(28)
        for side in "CP"
        for strike in range(0, 9000, 25)
    )
    sizes = Counter(shard_of(symbol, 16) for symbol in chain).values()
    assert (len(sizes), max(sizes) / min(sizes) < 1.2) == (16, True)


def test_the_tests_symbols_make_every_move():
    assert len({(shard_of(symbol, 2), shard_of(symbol, 3)) for symbol in SYMBOLS}) == 6
