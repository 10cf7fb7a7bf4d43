"""Kill real engines at seeded moments, and check that nothing is lost, doubled or contradicted.

``python -m tests.store.crashes`` does so 50 times, half of them with refits. The ticks are simulated.
"""

import argparse
import json
import random
import signal
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import msgspec

from streamtick import Config, TickBatch, subscribe
from streamtick.runtime.recovery import Rerun
from streamtick.store.directory import StateDirectory
from streamtick.wire.sender import Sender
from tests.helpers import PATIENCE_S, Command, market, wait_until, write_toml
from tests.store.tools import SMALL, in_batches, undisturbed

SYMBOLS = "ABCDEFGH"
MOMENTS = ("checkpoint", "refit", "ingest", "ingest", "recovery")
_BATCHES_PER_LIFE = 60


class Trial:
    """One sender and one subscriber, which outlive every engine."""

    def __init__(self, folder, kills, refit, seed):
        self.landed = Counter()
        self._folder, self._kills, self._refit, self._rng = folder, kills, refit, random.Random(seed)
        self._state, self._ticks, self._signals = folder / "state", f"ipc://{folder}/t", f"ipc://{folder}/s"
        # Wide windows make a checkpoint of several parts.
        self._settings = {
            **SMALL,
            "refit": refit,
            "price_window": 150_000,
            "price_refit_every": 20,
            "workers": 1,
        }
        self._batches = in_batches(market(SYMBOLS, 400 * (kills + 2), 0.3, seed), 16)
        self._sent = 0
        self._heard, self._stop = [], threading.Event()

    def run(self):
        listener = threading.Thread(target=self._listen)
        listener.start()
        try:
            with Sender(self._ticks, patience_s=0.1) as self._sender:
                for life in range(self._kills):
                    with self._start(life) as engine:
                        self._reach(MOMENTS[life % len(MOMENTS)], engine)
                        assert engine.finish(signal.SIGKILL) == -signal.SIGKILL, engine.stderr
                    self._note_where_it_landed()
                with self._start(0) as engine:
                    engine.wait_for("taking ticks")
                    self._send(len(self._batches))
                    assert self._sender.flush(PATIENCE_S)
                    wait_until(lambda: self._last_status().ticks == sum(map(len, self._batches)))
                    assert engine.finish(signal.SIGTERM) == 0
        finally:
            self._stop.set()
            listener.join()
        self._check()

    def _start(self, life):
        settings = write_toml(self._folder / "settings.toml", self._settings)
        sockets = "--ticks", self._ticks, "--publish", self._signals
        state = "--state", self._state, "--checkpoint-every", "20ms", "--sync", ("1s", "always")[life % 2]
        return Command(self._folder, "run", *sockets, *state, "--config", settings)

    def _reach(self, moment, engine):
        if moment == "recovery":
            wait_until(lambda: (self._folder / "s").stat().st_mtime_ns != self._bound_at)
            time.sleep(self._rng.uniform(0, 0.3))
            return
        engine.wait_for("taking ticks")
        heard = len(self._heard)
        self._send(self._rng.randrange(_BATCHES_PER_LIFE // 2, _BATCHES_PER_LIFE))
        if moment == "refit" and self._refit:
            self._send_until(lambda: any(each.kind == "refit" for each in self._heard[heard:]), pause_s=0.2)
        elif moment == "checkpoint":
            self._send_until(lambda: any(self._state.glob("*.draft")), pause_s=0.02)
        else:
            time.sleep(self._rng.uniform(0, 0.005))

    def _send_until(self, condition, pause_s):
        deadline, next_at = time.monotonic() + PATIENCE_S, 0
        while not condition():
            assert time.monotonic() < deadline
            if time.monotonic() > next_at:
                self._send(1)
                next_at = time.monotonic() + pause_s
            time.sleep(0.0005)

    def _send(self, count):
        for messages in self._batches[self._sent : self._sent + count]:
            assert self._sender.send(TickBatch.from_messages(messages), PATIENCE_S)
            self._sent += 1

    def _note_where_it_landed(self):
        self._bound_at = (self._folder / "s").stat().st_mtime_ns
        rerun = Rerun(StateDirectory(self._state), newest=True)
        for _ in rerun.signals():
            pass
        self.landed.update(
            kills=1,
            with_batches_unacknowledged=not self._sender.flush(0),
            in_a_checkpoint=any(self._state.glob("*.draft")),
            with_fits_under_way=any(each["under_way"] for each in rerun.engine.export().refits),
            before_publishing=bool(rerun.unpublished),
        )

    def _listen(self):
        with subscribe(self._signals, on_lost=lambda _: None) as subscription:
            while not self._stop.is_set():
                if heard := subscription.receive(0.05):
                    self._heard.append(heard)

    def _last_status(self):
        return wait_until(lambda: next((each for each in self._heard[::-1] if each.kind == "status"), None))

    def _check(self):
        with Command(self._folder, "replay", self._state, "--out", "-") as replay:
            assert replay.finish() == 0, replay.stderr
        trail = [json.loads(line) for line in replay.stdout.splitlines()]
        by_seq = {(each["kind"], each["symbol"], each["seq"]): each for each in trail}
        counts = Counter(key[:2] for key in by_seq)
        assert len(by_seq) == len(trail)
        assert all(seq <= counts[kind, symbol] for kind, symbol, seq in by_seq)

        last = Counter()
        for heard in self._heard:
            assert heard.snapshot or heard.seq > last[heard.topic], f"{heard} went back"
            last[heard.topic] = max(last[heard.topic], heard.seq)
            if heard.kind != "status":
                assert _plain(heard) == by_seq[heard.kind, heard.symbol, heard.seq]
        heard = {(each.topic, each.seq) for each in self._heard if each.kind != "status"}
        assert len(heard) > len(trail) / 2
        self.landed.update(signals=len(trail), signals_missed_by_the_subscriber=len(trail) - len(heard))

        assert not any(self._last_status().drops.values())
        expected = list(map(_plain, undisturbed(self._batches, Config(**self._settings | {"refit": False}))))
        if self._refit:
            # Each such life ends at its first refit, which may be any instrument's.
            refits = sum(counts["refit", symbol] for symbol in SYMBOLS)
            assert refits >= sum(MOMENTS[life % len(MOMENTS)] == "refit" for life in range(self._kills)) > 0
            self.landed.update(refits=refits)
            assert list(_observations(trail)) == list(_observations(expected))
        else:
            assert trail == expected


def _plain(heard):
    return json.loads(msgspec.json.encode(msgspec.structs.replace(heard, snapshot=False)))


def _observations(signals):
    """What the ticks alone decide."""
    names = ("symbol", "kind", "ts", "seq", "price", "move", "count", "spread")
    return ([each.get(name) for name in names] for each in signals if "state" in each)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for refit in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(Path(folder), arguments.kills // 2, refit, arguments.seed)
            trial.run()
        print(f"{'with' if refit else 'without'} refits, passed: {dict(trial.landed)}", flush=True)


if __name__ == "__main__":
    main()
