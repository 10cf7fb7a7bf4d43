"""``--state`` with real processes. ``make soak`` has many more kills."""

import csv
import json
import resource
import signal

import psutil
import pytest
import zmq

from streamtick import subscribe
from streamtick.wire.addresses import ANY_LOCAL_PORT
from tests.helpers import PATIENCE_S, at
from tests.store.crashes import Trial
from tests.store.tools import contents


@pytest.mark.slow
@pytest.mark.parametrize(("kills", "refit"), [(3, False), (2, True)])
def test_kills_lose_nothing_double_nothing_and_contradict_nothing(tmp_path, kills, refit):
    trial = Trial(tmp_path, kills, refit, seed=1)
    trial.run()
    assert trial.landed["kills"] == kills


@pytest.mark.slow
def test_one_engine_at_a_time_and_a_replay_beside_it(run, streamtick, ticks, tmp_path):
    engine, address, _ = run("--state", "state", "--no-refit", "--position", "AAA=5")
    streamtick("feed", "file", ticks, "--to", address)
    second = streamtick("run", "--state", "state", "--ticks", address, "--publish", ANY_LOCAL_PORT, code=1)
    assert second.stderr == "error: another engine is using state: each needs its own\n"
    streamtick("replay", "state", "--out", "audit.csv")
    streamtick("replay", ticks, "--no-refit", "--position", "AAA=5", "--out", "direct.csv")
    audit, direct = (
        list(csv.reader((tmp_path / name).read_text().splitlines())) for name in ("audit.csv", "direct.csv")
    )
    assert audit == direct
    from_state = streamtick("replay", "state", "--tidy").stdout
    assert from_state == streamtick("replay", ticks, "--no-refit", "--tidy").stdout != ""
    assert engine.finish(signal.SIGTERM) == 0
    before = contents(tmp_path / "state")
    assert any(name.startswith("checkpoint-") for name in before)
    addresses = "--ticks", address, "--publish", ANY_LOCAL_PORT
    refused = streamtick("run", "--state", "state", *addresses, "--bar", "5s", code=1)
    assert "price_bar was '10s' for" in refused.stderr
    assert contents(tmp_path / "state") == before


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs to limit another process's files")
def test_a_full_disk_stops_acknowledgements_until_there_is_space(run, streamtick):
    engine, address, signals = run("--state", "state", "--no-refit", "--tick-size", "0.01")
    process = psutil.Process(engine.process.pid)
    limits = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    trades = [{"type": "trade", "symbol": "A", "ts": at(second), "price": 1.0} for second in range(1000)]
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.rcvtimeo = 1000 * PATIENCE_S
        dealer.connect(address)
        dealer.send_json({"type": "batch", "source": "s", "seq": 1, "messages": trades})
        assert "cannot write the journal in state: File too large" in dealer.recv_json()["message"]
        engine.wait_for("Nothing is acknowledged or published")
        with subscribe(signals, ["A"]) as subscription:
            assert (subscription.receive(0.5), subscription.receive(0.5), dealer.poll(0)) == (None, None, 0)
        process.rlimit(resource.RLIMIT_FSIZE, limits)
        assert dealer.recv_json() == {"type": "ack", "source": "s", "seq": 1}
    engine.finish(signal.SIGKILL)
    trail = map(json.loads, streamtick("replay", "state", "--out", "-").stdout.splitlines())
    assert [each["seq"] for each in trail if each["kind"] == "price"] == list(range(1, 100))


@pytest.mark.slow
def test_live_carries_on_from_its_state_and_a_warm_up_stays_out_of_the_audit(streamtick, tmp_path):
    def part(name, seconds):
        rows = [f"{at(second)},A,{100 + second % 7 / 100}" for second in seconds]
        (tmp_path / name).write_text("\n".join(["timestamp,symbol,price", *rows, ""]))
        return name

    flags = (
        "--state",
        "state",
        "--no-refit",
        "--publish",
        ANY_LOCAL_PORT,
        "--warm-up",
        part("0.csv", range(100)),
    )
    streamtick("live", "file", part("1.csv", range(100, 200)), *flags)
    again = streamtick("live", "file", part("2.csv", range(200, 300)), *flags)
    assert "--warm-up is not used" in again.stderr
    assert "took 300 ticks\n" in again.stderr
    trail = map(
        json.loads, streamtick("replay", "state", "--out", "-", "--speed", "1000").stdout.splitlines()
    )
    assert [each["seq"] for each in trail if each["kind"] == "price"] == list(range(11, 30))


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        (["--retain", "1GB"], "--retain is of use only with --state"),
        (["--state", "s", "--retain", "7 days"], "--retain must be a size"),
        (["--state", "s", "--sync", "often"], '--sync, unless it is "always", must be'),
    ],
)
def test_a_bad_flag_is_named(streamtick, flags, says):
    sockets = "--ticks", ANY_LOCAL_PORT, "--publish", ANY_LOCAL_PORT
    assert says in streamtick("run", *sockets, *flags, code=1).stderr
