"""Hours of a simulated venue through ``streamtick live``, with faults, checked from end to end.

``make long-run`` runs it for every venue. The venue's clock runs as fast as the engine takes ticks.
"""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

from streamtick.ticks import SECOND, Gap, Instrument, Trade
from tests.feeds.commands import LiveCommand, on_the_wire, recorded, replayed
from tests.feeds.dialects import VENUES
from tests.feeds.market import START, Market, essence, frames, lateness
from tests.feeds.server import VenueServer

TICKS_PER_SECOND = 10
FAULTS = ("overlap", "loss", "stall", "tick size")


def run(dialect, folder, hours, faults=FAULTS):
    """Split the hours into spells with a fault between each two. Returns a line of figures."""
    market = Market(dialect, mean_gap_ms=1000 / TICKS_PER_SECOND)
    server, recording = VenueServer(dialect, market.tick_sizes), folder / f"{dialect.feed}.jsonl"
    spell = round(hours * 3600 * TICKS_PER_SECOND / (len(faults) + 1))
    options = [
        "--no-refit",
        "--record",
        recording,
        *(["--reconnect-after", "5s"] if "stall" in faults else []),
    ]
    sent, lost = [], []
    try:
        with LiveCommand(folder, server, *market.symbols, *options) as live:
            peer = server.accept()
            for fault in [*faults, None]:
                for start in range(0, spell, 5000):
                    sent += (part := market.run(min(5000, spell - start)))
                    peer.send(*frames(part))
                    live.receive()
                if fault == "tick size":
                    _refine_tick_size(market, server)
                elif fault == "loss":
                    lost += market.run(200)
                if fault:
                    peer.answering = False
                    if fault != "stall":
                        peer.cut()
                    peer = server.accept()
                    peer.send(*frames(sent[-40:]))
            live.receive_until_ticks(len(sent))
            if "tick size" in faults:
                live.wait_for("the tick size changed")
            drops = live.subscription.status.drops
            assert live.stop() == 0, live.stderr
    finally:
        server.close()

    messages = recorded(recording)
    assert essence(messages) == essence(sent), "every tick arrives exactly once"
    assert not any(drops.values()), drops
    assert lateness(messages) <= 2 * SECOND
    assert sum(isinstance(each, Gap) for each in messages) == (len(faults) + 1) * len(market.symbols)
    assert {
        each.state for each in [s for s in live.signals if s.kind != "alert"][-len(market.symbols) :]
    } == {"stale"}, "its last word"
    _check_covered(lost, messages)
    changes = sum(isinstance(each, Instrument) for each in messages) - len(market.symbols)
    assert changes == faults.count("tick size")
    assert live.signals
    assert replayed(recording, "--no-refit") == on_the_wire(live.signals), "a replay gives what was published"
    return (
        f"{dialect.feed}: {(market.ts - START) / SECOND / 3600:.1f} h, {len(sent):,} ticks, "
        f"{len(faults)} disconnects, {len(live.signals):,} signals"
    )


def _refine_tick_size(market, server):
    symbol = market.symbols[0]
    server.tick_sizes[symbol] = market.tick_sizes[symbol] = market.tick_sizes[symbol] / 2


def _check_covered(lost, messages):
    """Each lost trade falls between two trades of its symbol that have a gap between them."""
    for symbol in {each.tick.symbol for each in lost}:
        own = [each for each in messages if isinstance(each, Trade | Gap) and each.symbol == symbol]
        holes = [(a.ts, c.ts) for a, b, c in zip(own, own[1:], own[2:], strict=False) if isinstance(b, Gap)]
        for _, tick in lost:
            if isinstance(tick, Trade) and tick.symbol == symbol:
                assert any(before <= tick.ts <= after for before, after in holes), tick


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=6, help="of the venue's time")
    parser.add_argument("--disconnects", type=int, default=8)
    parser.add_argument("--venue", choices=[each.feed for each in VENUES], help="by default, all")
    options = parser.parse_args()
    faults = tuple(itertools.islice(itertools.cycle(FAULTS[:3]), options.disconnects - 1))
    for dialect in VENUES:
        if options.venue in (None, dialect.feed):
            began = time.monotonic()
            with tempfile.TemporaryDirectory() as folder:
                figures = run(dialect, Path(folder), options.hours, (FAULTS[3], *faults))
            print(f"{figures}; passed in {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
