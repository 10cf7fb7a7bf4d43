import json
import signal

import msgspec
import psutil
import pytest
import zmq

from streamtick import TickBatch, subscribe
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.sender import Sender
from tests.helpers import PATIENCE_S, QUICK_FITS, Command, market, wait_until, write_toml


def workers_of(command: Command):
    return wait_until(psutil.Process(command.process.pid).children, "a worker")


def have_ended(processes):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))


def test_plain_pyzmq_and_json_get_the_signals_of_a_replay(run, streamtick, ticks):
    expected = [
        json.loads(line)
        for line in streamtick("replay", ticks, "--no-refit", "--out", "-").stdout.splitlines()
    ]
    messages = [{"type": "instrument", "symbol": symbol, "tick_size": 0.01} for symbol in ("AAA", "BBB")]
    for line in ticks.read_text().splitlines()[1:]:
        ts, symbol, price, bid, ask = line.split(",")
        prices = (
            {"type": "trade", "price": float(price)}
            if price
            else {"type": "quote", "bid": float(bid), "ask": float(ask)}
        )
        messages.append({"symbol": symbol, "ts": int(ts), **prices})
    _, ticks_address, signals_address = run("--no-refit")

    with zmq.Context() as context, context.socket(zmq.SUB) as sub, context.socket(zmq.DEALER) as dealer:
        sub.rcvtimeo = dealer.rcvtimeo = 1000 * PATIENCE_S
        sub.subscribe(b"")
        sub.connect(signals_address)
        assert sub.recv_multipart()[0] == b"status||"  # so the subscription has arrived
        dealer.connect(ticks_address)
        for message in messages[:1000]:
            dealer.send_json(message)
        dealer.send(b"not a message")
        assert dealer.recv_json()["type"] == "error"
        for seq, first in enumerate(range(1000, len(messages), 500)):
            dealer.send_json(
                {"type": "batch", "source": "test", "seq": seq, "messages": messages[first : first + 500]}
            )
            assert dealer.recv_json() == {"type": "ack", "source": "test", "seq": seq}
        received = []
        while len(received) < len(expected):
            topic, payload = sub.recv_multipart()
            if topic != b"status||":
                received.append(msgspec.msgpack.decode(payload))
    assert received == expected


@pytest.mark.slow
def test_the_player_feeds_an_engine_and_a_latecomer_gets_the_latest(run, streamtick, ticks):
    _, ticks_address, signals_address = run("--no-refit")
    assert "3,000 ticks" in streamtick("feed", "file", ticks, "--to", ticks_address).stderr
    with subscribe(signals_address, ["AAA"], ["price"], timeout_s=PATIENCE_S) as latecomer:
        latest = next(latecomer)
        assert (latest.snapshot, latest.seq) == (True, 149)
    with subscribe(signals_address, kinds=["status"], timeout_s=PATIENCE_S) as heartbeats:
        status = next(status for status in heartbeats if status.ticks == 3000)
    assert [(feed.source[:5], feed.ticks) for feed in status.feeds] == [("file-", 3000)]
    assert (status.instruments, status.finished) == (2, False)


@pytest.mark.slow
def test_a_file_that_is_sent_again_is_reported_as_late(run, streamtick, ticks):
    engine, ticks_address, _ = run("--no-refit")
    assert "outrun the refits" in streamtick("feed", "file", ticks, "--to", ticks_address).stderr
    assert "late" not in engine.stderr.replace(ticks_address, "")
    streamtick("feed", "file", ticks, "--to", ticks_address)
    engine.wait_for("late ticks dropped")


@pytest.mark.slow
def test_ticks_flow_while_the_worker_hangs_and_refits_resume_when_it_is_gone(run, tmp_path):
    settings = write_toml(tmp_path / "s.toml", {**QUICK_FITS, "workers": 1, "tick_size": 0.01})
    command, ticks_address, signals_address = run("--config", settings)
    [worker] = workers_of(command)
    worker.suspend()
    with subscribe(signals_address, timeout_s=PATIENCE_S) as signals, Sender(ticks_address) as sender:
        next(signals)
        sender.send(TickBatch.from_messages(market(seconds=1500)))
        assert next(s for s in signals if s.kind == "price" and s.seq == 149).state == "warming"
        worker.kill()
        refits = (s for s in signals if s.kind == "refit")
        outcomes = [next(refits).accepted for _ in range(3)]
    assert outcomes[1:] == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_a_signal_ends_the_engine_and_its_workers(run, number, code):
    command, *_ = run()
    workers = workers_of(command)
    assert command.finish(number) == code
    wait_until(lambda: have_ended(workers), "the workers to end")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "says", "code"),
    [
        (["subscribe", "ipc://nobody"], "no heartbeat", 0),
        (["feed", "file", "ticks.csv", "--to", "ipc://nobody"], "waiting for an engine", 130),
        (["replay", "ticks.csv", "--publish", ANY_LOCAL_PORT], "waiting for a subscriber", 130),
        (["demo", "--speed", "1"], "Follow along", 130),
    ],
    ids=["subscribe", "feed", "replay", "demo"],
)
def test_ctrl_c_ends_a_command_that_is_waiting(start, ticks, arguments, says, code):
    command = start(*arguments)
    command.wait_for(says)
    assert command.finish(signal.SIGINT) == code


@pytest.mark.slow
def test_a_port_in_use_is_named(run, streamtick):
    _, taken, _ = run("--no-refit")
    second = streamtick("run", "--ticks", ANY_LOCAL_PORT, "--publish", taken, code=1)
    assert (
        second.stderr == f"error: cannot listen for subscribers on {taken}: the address is already in use\n"
    )
