"""The commands on real Ray clusters: ``make test-cluster``. The ticks are simulated."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time

import msgspec
import psutil
import pytest

from streamtick import TickBatch, subscribe
from streamtick.cli.keys import keys as make_keys
from streamtick.signals import Signal
from streamtick.wire.sender import Sender
from tests.cli.test_monitoring import get, scrape
from tests.cluster.namespace import is_isolated
from tests.cluster.nodes import Nodes, gateway_process
from tests.cluster.tools import SYMBOLS, audit, by_topic, on_shard, simulated
from tests.helpers import PATIENCE_S, QUICK_FITS, Command, market, wait_until, write_csv, write_toml
from tests.store.tools import SMALL, undisturbed

pytestmark = [
    pytest.mark.skipif(not is_isolated(), reason="needs Ray in a network namespace: make test-cluster"),
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"),
]

BATCHES = simulated(seconds=3000, length=20)


@pytest.fixture(scope="module")
def nodes():
    with contextlib.closing(Nodes(3)) as nodes:
        yield nodes


@pytest.fixture(scope="module")
def expected():
    return by_topic(undisturbed(BATCHES))


@pytest.fixture
def flags(tmp_path, nodes):
    return "--address", nodes.address, "--no-refit", "--config", write_toml(tmp_path / "small.toml", SMALL)


class Clients:
    """A sender and a subscriber, which outlive gateways."""

    def __init__(self, folder, sender_key=None, subscriber_key=None):
        self.heard, self.status, self._sent, self._stop = [], None, 0, threading.Event()
        self.sender = Sender(f"ipc://{folder}/ticks", key=sender_key)
        self._subscription = subscribe(f"ipc://{folder}/signals", key=subscriber_key)
        self._thread = threading.Thread(target=self._listen)
        self._thread.start()
        wait_until(lambda: self.status, "a heartbeat")

    def offer(self, end=None):
        for messages in BATCHES[self._sent : end]:
            self.sender.offer(TickBatch.from_messages(messages))
            self._sent += 1

    def hear_all(self, expected):
        self.offer()
        assert self.sender.flush(PATIENCE_S)
        wait_until(lambda: len(self.heard) >= sum(map(len, expected.values())) and self.status.ticks >= 5400)
        assert (self.status.instruments, self.status.ticks, sum(self.status.drops.values())) == (6, 5400, 0)
        assert self._subscription.lost == 0
        return by_topic(self.heard)

    def count(self, symbols):
        return sum(each.symbol in symbols for each in self.heard)

    def close(self):
        self._stop.set()
        self._thread.join()
        self._subscription.close()
        self.sender.close()

    def _listen(self):
        while not self._stop.is_set():
            if (heard := self._subscription.receive(0.05)) and heard.kind == "status":
                self.status = heard
            elif heard:
                self.heard.append(heard)


def test_undisturbed_with_keys_and_metrics(tmp_path, nodes, flags, expected):
    make_keys(tmp_path / "keys", sender=["desk"], subscriber=["risk"])
    desk, risk = (tmp_path / "keys" / "clients" / f"{name}.key_secret" for name in ("desk", "risk"))
    with (
        gateway_process(tmp_path, 2, *flags, "--keys", "keys", "--metrics", ":*") as gateway,
        contextlib.closing(Clients(tmp_path, desk, risk)) as clients,
    ):
        assert clients.hear_all(expected) == expected
        assert len({nodes.shard(tmp_path / "state", shard)[0] for shard in (0, 1)}) == 2
        with pytest.raises(ConnectionRefusedError), subscribe(f"ipc://{tmp_path}/signals", key=desk) as wrong:
            next(wrong)
        port = int(gateway.wait_for(r"metrics on http://127.0.0.1:(\d+)/")[1])
        found = scrape(port)
        assert (found["shard_up", "1"], found["ticks_total",], found["signals_total",]) == (
            1,
            5400,
            len(clients.heard),
        )
        assert get(port, "/health") == (200, "ok\n")
        assert gateway.finish(signal.SIGINT) == 0
    assert "took 5,400 ticks" in gateway.stderr
    assert len(list(tmp_path.glob("state/generation-1/shard-*/term-1-1/checkpoint-*"))) == 2


@pytest.mark.parametrize("fate", ["kill", "freeze"])
def test_a_node_is_lost_in_mid_stream(tmp_path, nodes, flags, expected, fate):
    """`make bench-cluster` holds the same two losses to their 10 s."""
    with gateway_process(tmp_path, 2, *flags) as gateway, contextlib.closing(Clients(tmp_path)) as clients:
        node, _ = nodes.shard(tmp_path / "state", 0)
        for end in range(100):
            clients.offer(end)
            time.sleep(0.002)
        getattr(nodes, fate)(node)
        assert clients.hear_all(expected) == expected
        assert ("shard 0 is back" in gateway.stderr, "shard 1 is down" in gateway.stderr) == (True, False)
        assert gateway.finish(signal.SIGTERM) == 0
    if fate == "freeze":
        nodes.kill(node)
    nodes.add()


def test_a_shard_that_was_only_stopped_neither_writes_nor_publishes_again(tmp_path, nodes, flags, expected):
    with gateway_process(tmp_path, 2, *flags) as gateway, contextlib.closing(Clients(tmp_path)) as clients:
        clients.offer(100)
        _, process = nodes.shard(tmp_path / "state", 1)
        process.suspend()
        clients.offer(200)
        assert clients.sender.flush(PATIENCE_S)
        gateway.wait_for("shard 1 is back")
        with contextlib.suppress(psutil.NoSuchProcess):
            process.resume()
        assert clients.hear_all(expected) == expected
        wait_until(lambda: not process.is_running(), "its end")
        assert gateway.finish(signal.SIGTERM) == 0
    assert by_topic(audit(tmp_path / "state")) == expected


def test_from_two_shards_to_three_with_batches_half_journalled(tmp_path, nodes, flags, expected):
    with contextlib.ExitStack() as stack:
        gateway = stack.enter_context(gateway_process(tmp_path, 2, *flags))
        clients = stack.enter_context(contextlib.closing(Clients(tmp_path)))
        clients.offer(100)
        assert clients.sender.flush(PATIENCE_S)
        _, process = nodes.shard(tmp_path / "state", 0)
        process.suspend()
        clients.offer(110)
        ahead = sum(each.symbol in on_shard(1, 2) for each in undisturbed(BATCHES[:110]))
        wait_until(lambda: clients.count(on_shard(1, 2)) == ahead, "the other shard's signals")
        gateway.finish(signal.SIGKILL)
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
        gateway = stack.enter_context(gateway_process(tmp_path, 3, *flags))
        assert "moving the instruments from 2 shards to 3 shards" in gateway.stderr
        assert clients.hear_all(expected) == expected
        assert gateway.finish(signal.SIGTERM) == 0
    with Command(tmp_path, "replay", "state", "--out", "-") as replay:
        assert replay.finish() == 0
    assert by_topic(msgspec.json.Decoder(Signal).decode_lines(replay.stdout)) == expected


def test_a_backtest_gives_the_same_results(tmp_path, nodes):
    ticks = write_csv(tmp_path / "ticks.csv", market(SYMBOLS[:4], seconds=1500))
    common = "backtest", ticks, "--json", "--config", write_toml(tmp_path / "quick.toml", QUICK_FITS)
    with (
        Command(tmp_path, *common) as alone,
        Command(tmp_path, *common, "--address", nodes.address, "--report", "report.html") as spread,
    ):
        assert (alone.finish(), spread.finish()) == (0, 0), spread.stderr
    assert len(json.loads(alone.stdout)["instruments"]) == 4
    assert spread.stdout == alone.stdout
    assert "of 3 tasks" in spread.stderr
    assert "took 6,000 ticks" in spread.stderr
    assert (tmp_path / "report.html").stat().st_size


POOL_TRIAL = """
import ctypes, os, sys
from streamtick.cluster.ray_pool import RayPool
from streamtick.cluster.ray_session import ray_session

def hang():
    ctypes.PyDLL(None).sleep(1000)  # holding the interpreter, as compiled code does

with ray_session(sys.argv[1]), RayPool(1, 0.5) as pool:
    for call in [(divmod, 7, 0), (hang,), (os._exit, 3), (divmod, 7, 2)]:
        future = pool.submit(*call)
        print(future.exception() or future.result(), file=sys.__stdout__)
"""


def test_a_task_can_fail_hang_or_die_at_the_cost_of_that_task(nodes):
    trial = subprocess.run([sys.executable, "-c", POOL_TRIAL, nodes.address], capture_output=True, text=True)
    failed, hung, died, fine = trial.stdout.splitlines()
    assert failed.startswith("ZeroDivisionError: ")
    assert hung.startswith("no result within 0.5 s")
    assert died.endswith("its worker died")
    assert fine == "(3, 1)"


UNDER_UV = """
import sys
from streamtick.cluster.extra import require_ray

require_ray("a cluster", "auto")
import ray
from ray._private.runtime_env import uv_runtime_env_hook
from streamtick.cluster.ray_session import ray_session

uv_runtime_env_hook._get_uv_run_cmdline = lambda: ["uv", "run", "streamtick"]
with ray_session(sys.argv[1]):
    print(ray.get_runtime_context().runtime_env, file=sys.__stdout__)
"""


def test_the_working_directory_is_not_uploaded_under_uv(tmp_path, nodes):
    command = [sys.executable, "-c", UNDER_UV, nodes.address]
    assert subprocess.check_output(command, cwd=tmp_path, text=True) == "{}\n"


def test_losing_the_head_ends_the_command_with_checkpoints_and_the_cause(tmp_path, monkeypatch):
    with contextlib.closing(Nodes(1)) as nodes:
        monkeypatch.setenv("RAY_gcs_rpc_server_reconnect_timeout_s", "15")
        with (
            gateway_process(tmp_path, 1, "--address", nodes.address, "--no-refit") as gateway,
            contextlib.closing(Clients(tmp_path)) as clients,
        ):
            nodes.kill_head()
            clients.offer(5)
            assert clients.sender.flush(PATIENCE_S)
            assert gateway.finish() == 1, gateway.stderr
    assert f"Ray's head at {nodes.address} has not answered for 10 s" in gateway.stderr
    assert "last checkpoint" not in gateway.stderr
    assert list(tmp_path.glob("state/generation-1/shard-0/term-1-1/checkpoint-*"))


def command_of(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.cmdline()
    return []


def test_without_an_address_it_starts_ray_refits_on_it_and_leaves_nothing_running(tmp_path):
    settings = write_toml(tmp_path / "small.toml", SMALL)
    with (
        gateway_process(tmp_path, 2, "--config", settings) as gateway,
        contextlib.closing(Clients(tmp_path)) as clients,
    ):
        clients.offer(100)
        wait_until(
            lambda: {s.symbol for s in clients.heard if s.kind == "refit" and s.accepted} == set(SYMBOLS)
        )
        family = psutil.Process(gateway.process.pid).children(recursive=True)
        assert any(process.name().startswith("ray::") and process.nice() > os.nice(0) for process in family)
        # It is the API server that would ask for cloud metadata.
        assert not any("dashboard.py" in part for each in family for part in command_of(each))
        gateway.process.terminate()
        assert gateway.finish() == 0, gateway.stderr
    wait_until(lambda: not any(process.is_running() for process in family), "Ray's end")
    assert len(list(tmp_path.glob("state/generation-1/shard-*/term-1-1/checkpoint-*"))) >= 2
    trail = by_topic(audit(tmp_path / "state"))
    assert all(own == trail[topic][: len(own)] for topic, own in by_topic(clients.heard).items())
