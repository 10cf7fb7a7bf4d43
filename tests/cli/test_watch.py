import contextlib
import fcntl
import itertools
import os
import pty
import re
import select
import signal
import socket
import termios

import pytest

from streamtick import Sender, TickBatch
from streamtick.cli.keys import keys
from streamtick.ticks import Event, Trade
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.publisher import Publisher
from tests.dashboard.tools import alert, last, status
from tests.helpers import PATIENCE_S, at, wait_until


@pytest.fixture
def nowhere(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('ipc')}/s"


def test_at_a_terminal_it_waits_for_an_engine_and_tells_of_its_loss(start, nowhere):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "1", "PYTHONPROFILEIMPORTTIME": "1"}
    watch = start("watch", nowhere, stdout=theirs, env=environment)

    def shows(pattern):
        seen = b""
        while select.select([ours], [], [], 0.02)[0]:
            seen += os.read(ours, 65_536)
        return re.search(pattern, re.sub(r"\x1b\[[\d;]*\w", "", seen.decode(errors="ignore")))

    with contextlib.ExitStack() as stack:
        for descriptor in (ours, theirs):
            stack.callback(os.close, descriptor)
        wait_until(lambda: shows("NO ENGINE"))
        with Publisher(nowhere) as publisher:
            publisher.publish([status(), last("price"), alert()])
            wait_until(lambda: publisher.welcome() or shows(r"! A +ready"))
        wait_until(lambda: shows(r"(?s)ENGINE LOST.*! A +LOST"))
        assert watch.finish(signal.SIGINT) == 0
    assert "cyclopts" in watch.stderr
    assert not re.search("numba|bokeh|polars", watch.stderr)


def test_keys_change_the_view_and_q_leaves_the_terminal_as_it_was(start):
    ours, theirs = pty.openpty()
    before, seen, beats = termios.tcgetattr(theirs), bytearray(), itertools.count(1)

    def own_terminal():
        fcntl.ioctl(theirs, termios.TIOCSCTTY)

    def shows(text):
        publisher.publish([status(next(beats)), last("price", bar_s=3_600.0)])
        while select.select([ours], [], [], 0.02)[0]:
            seen.extend(os.read(ours, 65_536))
        return text in seen

    with (
        Publisher(ANY_LOCAL_PORT) as publisher,
        os.fdopen(ours, "wb", 0) as keyboard,
        os.fdopen(theirs, "rb") as terminal,
    ):
        options = {"env": {**os.environ, "TERM": "xterm"}, "preexec_fn": own_terminal}
        watch = start(
            "watch", publisher.address, "--unit", "ticks", stdin=terminal, stdout=terminal, **options
        )
        wait_until(lambda: shows(b"in ticks"))
        keyboard.write(b"u")
        wait_until(lambda: shows(b"in points of price"))
        keyboard.write(b"q")
        wait_until(lambda: shows(b"") and watch.process.poll() is not None)
        assert (watch.finish(), termios.tcgetattr(theirs)) == (0, before)


def test_into_a_pipe_it_prints_the_chosen_rows_once(start):
    with Publisher(ANY_LOCAL_PORT) as publisher:
        publisher.publish([last("price", symbol=symbol) for symbol in "ABC"])
        watch = start("watch", publisher.address, "--symbol", "B", "--symbol", "Z")
        beats = iter(range(1, 10**6))

        def has_ended():
            publisher.welcome()
            publisher.publish([status(next(beats))])
            return watch.process.poll() is not None

        wait_until(has_ended)
    assert watch.finish() == 0
    assert re.findall(r"(?m)^  ([A-Z]) +(\w+)", watch.stdout) == [("B", "ready"), ("Z", "no")]


def test_a_late_view_of_a_real_engine_has_its_book_its_past_alerts_and_what_is_due(run, streamtick):
    flags = "--position", "A=5000", "--session", "00:00-08:00 Europe/London", "--tick-size", 0.01
    _, ticks, signals = run("--no-refit", *flags)
    messages = [Trade("A", at(n), 100 + n % 3 / 100) for n in (*range(100), *range(500, 600))]
    with Sender(ticks, patience_s=PATIENCE_S) as sender:
        sender.send(TickBatch.from_messages([*messages, Event(at(7_200), "results", "A")]))
    shown = " ".join(streamtick("watch", signals).stdout.split())
    assert re.search(r"Book main.* P&L \S+ (since|from) 00:00", shown)
    assert re.search(r"over 00:06:39 A stale: no tick for 300 s", shown)
    assert "00:09:50 GMT" in shown
    assert "Next: announced news (A) at 02:00, in 1 h 50 min" in shown


@pytest.mark.slow
def test_an_engine_with_keys_needs_one_in_either_view(run, start, tmp_path):
    keys(tmp_path / "keys", subscriber=["risk"])
    _, _, address = run("--keys", tmp_path / "keys", "--no-refit")
    allowed = start("watch", address, "--key", tmp_path / "keys/clients/risk.key_secret")
    for keyless in (start("watch", address), start("watch", address, "--web", "--port", 0)):
        assert keyless.finish() == 1
        assert "needs a key" in keyless.stderr
    assert allowed.finish() == 0
    assert allowed.stdout.startswith(" WAITING")


def test_mistakes_get_one_message(start, nowhere):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        cases = {
            "no heartbeat from": start("watch", nowhere),
            "--zone must be": start("watch", nowhere, "--zone", "Mars"),
            "needs --web": start("watch", nowhere, "--port", 0),
            "from 0 to 65535": start("watch", nowhere, "--web", "--port", 70_000),
            f"port {port}: address already in use": start("demo", "--web", "--port", port),
        }
        for message, command in cases.items():
            assert command.finish() == 1
            assert message in command.stderr
            assert command.stderr.count("\n") == 1


def test_without_bokeh_it_gives_the_install_command(streamtick, nowhere, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['bokeh'] = None")
    result = streamtick("watch", nowhere, "--web", env={**os.environ, "PYTHONPATH": str(tmp_path)}, code=1)
    assert re.search("--web needs Bokeh.*pip install", result.stderr)
