"""``streamtick feed``, as a process, with an engine's ingress held by the test."""

import os
import resource
import signal
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import msgspec
import pytest

from streamtick.cli.adapters import start_adapter
from streamtick.cli.app import app
from streamtick.errors import InputError
from streamtick.ingest.streams import Live
from streamtick.ticks import SECOND, Clock, Gap, Instrument, Quote, Trade
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.ingress import Ingress
from tests.engine.tools import run
from tests.feeds.commands import recorded
from tests.feeds.conftest import serve  # noqa: F401
from tests.feeds.dialects import BYBIT, COINBASE
from tests.feeds.market import Market, essence, frames, gaps, ticks
from tests.helpers import Command, at, wait_until

# ruff: noqa: F811

ROOT = Path(__file__).parents[2]
MESSAGES = [
    Instrument("É", 0.5),
    Trade("É", at(1), 2.5, 3),
    Quote("É", at(2), None, 3.0),
    Clock(at(3)),
    Gap("É", at(4)),
]
LINES = msgspec.json.Encoder().encode_lines(MESSAGES).decode()


class Receiver:
    """Takes and acknowledges ticks, as an engine would."""

    def __init__(self, address=ANY_LOCAL_PORT):
        self.ingress, self.messages = Ingress(address), []

    def until(self, condition):
        def turn():
            self.messages.extend(self.ingress.receive().messages())
            self.ingress.acknowledge()
            return condition(self.messages)

        wait_until(turn)
        return self.messages

    def until_the_end_of(self, command):
        return self.until(lambda _: command.process.poll() is not None)


@pytest.fixture
def receiver():
    receiver = Receiver()
    yield receiver
    receiver.ingress.close()


def feed_stdin(receiver, data, tmp_path, *options):
    (tmp_path / "input").write_bytes(data)
    with (
        (tmp_path / "input").open() as file,
        Command(tmp_path, "feed", "stdin", "--to", receiver.ingress.address, *options, stdin=file) as feed,
    ):
        receiver.until_the_end_of(feed)
        return feed.finish(), feed.stderr


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n\r\n"), ("utf-16", "\r")]
)
def test_stdin_is_sent_and_recorded_in_order(encoding, newline, receiver, tmp_path):
    data = LINES.strip().replace("\n", newline).encode(encoding)
    code, log = feed_stdin(receiver, data, tmp_path, "--record", tmp_path / "r.jsonl")
    assert (code, receiver.messages, recorded(tmp_path / "r.jsonl")) == (0, MESSAGES, MESSAGES)
    assert "acknowledged 2 ticks" in log


def test_a_bad_line_is_named_and_the_rest_go_on(receiver, tmp_path):
    legacy = LINES.splitlines()[1].encode("latin-1")
    code, log = feed_stdin(receiver, b'{"type": "trade"}\n' + LINES.encode() + legacy, tmp_path)
    assert (code, receiver.messages) == (0, MESSAGES)
    assert "line 1: Object missing required field `symbol`" in log
    assert "(2 so far): line 7: it is not UTF-8" in log


def test_times_in_milliseconds_are_an_error(receiver, tmp_path):
    code, log = feed_stdin(receiver, msgspec.json.encode(Trade("A", at(0) // 10**6, 1.0)), tmp_path)
    assert (code, receiver.messages) == (1, [])
    assert "not seconds, milliseconds or microseconds" in log


def test_input_that_is_not_json_lines_is_an_error(receiver, tmp_path):
    code, log = feed_stdin(receiver, b"timestamp,price\n1,2\n", tmp_path)
    assert code == 1
    assert "error: no line of standard input is a tick message" in log


def test_a_full_disk_ends_the_recording_whole_and_not_the_feed(receiver, tmp_path):
    recording = tmp_path / "r.jsonl"
    with Command(
        tmp_path,
        "feed",
        "stdin",
        "--to",
        receiver.ingress.address,
        "--record",
        recording,
        stdin=subprocess.PIPE,
    ) as feed:
        for count in (1, 2, 3):
            feed.process.stdin.write(LINES.encode())
            feed.process.stdin.flush()
            receiver.until(lambda messages, count=count: len(messages) == count * len(MESSAGES))
            resource.prlimit(feed.process.pid, resource.RLIMIT_FSIZE, (400, 400))
        feed.process.stdin.close()
        assert feed.finish() == 0
    assert feed.stderr.count("ends here: File too large") == 1
    assert recorded(recording) == MESSAGES
    assert recording.read_bytes().endswith(b"}\n")


def test_without_an_engine_the_venue_is_still_read_and_overflow_becomes_a_gap(serve, tmp_path):
    market = Market(BYBIT, ["BTC"])
    server, address, recording = serve(market), f"ipc://{tmp_path}/e", tmp_path / "r.jsonl"
    options = ["--to", address, "--buffer", 50, "--record", recording]
    with Command(tmp_path, "feed", "bybit", "btc-usdt", *server.options, *options) as feed:
        peer, sent = server.accept(), market.run(300)
        for end in range(10, 301, 10):  # more batches than the sender's window
            peer.send(*frames(sent[end - 10 : end]))
            wait_until(lambda end=end: len(ticks(recorded(recording))) == end)
        receiver = Receiver(address)
        with receiver.ingress:
            messages = receiver.until(lambda messages: essence(sent[-9:]) == essence(messages)[-9:])
        assert feed.finish(signal.SIGINT) == 0
    assert essence(recorded(recording)) == essence(sent)
    _opening, gap = gaps(messages)
    before, after = essence(messages[: messages.index(gap)]), essence(messages[messages.index(gap) :])
    assert 0 < len(after) <= 50
    assert (before, after) == (essence(sent[: len(before)]), essence(sent[-len(after) :]))
    assert f"not keeping up ({len(sent) - len(before) - len(after)} so far)" in feed.stderr


def test_a_restarted_engine_misses_nothing_and_is_told_when_the_feed_stops(serve, receiver, tmp_path):
    market = Market(COINBASE, ["BTC"])
    server, sent = serve(market), market.run(100)
    with Command(
        tmp_path, "feed", "Coinbase", "btcusdt", *server.options, "--to", receiver.ingress.address
    ) as feed:
        peer = server.accept()
        peer.send(*frames(sent[:50]))
        receiver.until(lambda messages: len(ticks(messages)) == 50)
        receiver.ingress.close()
        peer.send(*frames(sent[50:]))
        restarted = Receiver(receiver.ingress.address)
        with restarted.ingress:
            restarted.until(lambda messages: essence(messages)[-50:] == essence(sent[50:]))
            feed.process.send_signal(signal.SIGTERM)
            opening, first, *_, last = restarted.until(lambda messages: gaps(messages[1:]))
        assert feed.finish() == 0
    assert (opening, first) == (Gap(first.symbol, 0), Instrument("COINBASE:BTC-USDT", 0.01))
    assert (type(last), last.symbol) == (Gap, first.symbol)


def test_the_outage_after_a_killed_feed_is_not_scored_as_calm(serve, receiver, tmp_path):
    market = Market(COINBASE, ["BTC"])
    server = serve(market)
    for total in (400, 800):
        with Command(
            tmp_path, "feed", "coinbase", "btcusdt", *server.options, "--to", receiver.ingress.address
        ):
            server.accept().send(*frames(market.run(400)))
            receiver.until(lambda messages, total=total: len(ticks(messages)) == total)
        market.ts += 120 * SECOND
    signals = run(receiver.messages, "price")
    (stale,) = (index for index, each in enumerate(signals) if each.state == "stale")
    assert signals[stale + 1].ts - signals[stale].ts > 100 * SECOND
    assert signals[stale + 1].gap_move is not None


@pytest.mark.parametrize("fault", ["full disk", "closed pipe"])
def test_a_log_that_cannot_be_written_stops_nothing(fault, receiver, tmp_path):
    (tmp_path / "input").write_text("not a message\n" + LINES)
    reader, writer = os.pipe()
    os.close(reader)
    with (tmp_path / "input").open() as file, os.fdopen(writer, "w") as pipe:
        options = {"stdin": file, **({"stderr": pipe} if fault == "closed pipe" else {})}
        with Command(tmp_path, "feed", "stdin", "--to", receiver.ingress.address, **options) as feed:
            if fault == "full disk":
                resource.prlimit(feed.process.pid, resource.RLIMIT_FSIZE, (0, 0))
            assert receiver.until_the_end_of(feed) == MESSAGES
            assert feed.finish() == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("krakn A", "unknown feed 'krakn': did you mean 'kraken'"),
        ("okx A --ws-url http://127.0.0.1:1 --rest-url http://127.0.0.1:1", "--ws-url must look like wss://"),
        (
            "okx A --ws-url ws://127.0.0.1:1 --rest-url http://127.0.0.1:x",
            "--rest-url must look like https://",
        ),
        ("okx A --ws-url ws://127.0.0.1:1 --rest-url http://127.0.0.1:1 --reconnect-after 1s", "at least 2s"),
        ("stdin --record kept.jsonl", "kept.jsonl: it exists, and a recording is never overwritten"),
        ("stdin --record new.jsonl.gz", "a recording is plain JSON lines"),
        ("stdin --record nowhere/new.jsonl", "No such file or directory"),
        ("stdin --record ./-", "--record must name a file"),
        ("stdin --buffer 0", "--buffer must be at least 1"),
    ],
)
def test_a_mistake_is_named(arguments, message, receiver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("kept.jsonl").write_text(LINES)
    with pytest.raises(InputError, match=message):
        app(["feed", *arguments.split(), "--to", receiver.ingress.address])
    assert Path("kept.jsonl").read_text() == LINES


@pytest.mark.parametrize("line", ["cryptofeed tcp://0.0.0.0:5554", "zmq tcp://0.0.0.0:5554 --bind"])
def test_a_bridge_listens_beyond_loopback_only_if_told_to(line):
    # No batch is asked for, so no socket is opened.
    name, *arguments = line.split()
    with pytest.raises(InputError, match="or give --insecure"):
        start_adapter(app["feed"], name, arguments)
    assert isinstance(start_adapter(app["feed"], name, [*arguments, "--insecure"]), Live)
    assert isinstance(start_adapter(app["live"], name, arguments, insecure=True), Live)


def test_insecure_is_not_passed_to_an_adapter_without_it():
    assert start_adapter(app["live"], "stdin", [], insecure=True) is not None


@pytest.mark.parametrize(("arguments", "words"), [("live", "Feeds: alpaca"), ("live okx", "--rest-url")])
def test_help_does_not_import_numba(arguments, words):
    command = [sys.executable, "-X", "importtime", "-m", "streamtick", *arguments.split(), "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert words in done.stdout
    assert "numba" not in done.stderr


def test_the_example_plug_in_works_and_is_the_one_in_the_docs(receiver, tmp_path):
    example = ROOT / "examples/plugin"
    assert (example / "gateway_feed.py").read_text() in (ROOT / "docs/adapters.md").read_text()
    # What `pip install` would leave, without its need for a network.
    ((group, entries),) = tomllib.loads((example / "pyproject.toml").read_text())["project"][
        "entry-points"
    ].items()
    (installed := tmp_path / "gateway_feed-1.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: gateway-feed\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text(f"[{group}]\ngateway = {entries['gateway']}\n")
    environment = {**os.environ, "PYTHONPATH": f"{tmp_path}{os.pathsep}{example}"}
    with socket.create_server(("127.0.0.1", 0)) as gateway:
        options = "--port", gateway.getsockname()[1], "--to", receiver.ingress.address
        with Command(tmp_path, "feed", "gateway", "ES", *options, env=environment) as feed:
            with gateway.accept()[0] as connection:
                connection.sendall(b"ES 4500.25\nNQ 15000\n\nES ?\xff\nES 4500.5\r\n")
                receiver.until(lambda messages: len(ticks(messages)) == 2 and isinstance(messages[-1], Clock))
            messages = receiver.until(lambda messages: isinstance(messages[-1], Gap))
            assert feed.finish(signal.SIGINT) == 0
    assert messages[:2] == [Gap("ES", 0), Instrument("ES", 0.25)]
    assert [(tick.symbol, tick.price) for tick in ticks(messages)] == [("ES", 4500.25), ("ES", 4500.5)]
