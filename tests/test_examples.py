"""The scripts in examples/, as their users run them."""

import contextlib
import itertools
import re
import runpy
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.publisher import Publisher
from tests.dashboard.tools import alert, last, status
from tests.helpers import PATIENCE_S, Command

ROOT = Path(__file__).parents[1]


@contextlib.contextmanager
def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_plain_zeromq_in_and_out_and_both_readers_notice_the_engine_die(tmp_path):
    with Command(
        tmp_path, "run", "--ticks", ANY_LOCAL_PORT, "--publish", ANY_LOCAL_PORT, "--no-refit"
    ) as run:
        ticks, signals = run.wait_for(r"taking ticks on (\S+), publishing on (\S+)\n").groups()
        with example("zmq_sender.py", ticks) as sender:
            assert sender.communicate(timeout=PATIENCE_S) == ("600 trades were acknowledged\n", "")
        with (
            example("kill_switch.py", signals, "EXAMPLE") as switch,
            example("zmq_subscriber.py", signals) as subscriber,
        ):
            line = subscriber.stdout.readline()
            assert re.fullmatch(r"EXAMPLE warming [\d.]+ 99.0% VaR \d+ ticks, long\n", line)
            run.finish(signal.SIGKILL)
            assert subscriber.communicate(timeout=PATIENCE_S) == ("", "the engine is silent\n")
            assert switch.communicate(timeout=PATIENCE_S) == ("HALT: the engine is silent\n", "")
            assert switch.returncode == 1


@pytest.mark.parametrize(
    ("signals", "patience_s", "reason"),
    [
        (lambda: [alert("B"), alert(active=False), alert(reason="spread", seq=2)], 120, "spread alert on A"),
        (lambda: [last("price", state="stale")], 120, "A is stale"),
        (lambda: [last("price", state="stale", why=("gap",))], 120, "A is stale, gap"),
        (lambda: [last("price", state="stale", why=("closed",))], 120, "A has closed, as scheduled"),
        (lambda: [last("price", symbol="B")], 0.2, "no forecast for A"),
    ],
    ids=["alert", "stale", "stale with a cause", "closed", "dead feed"],
)
def test_the_kill_switch_acts_while_the_heartbeat_goes_on(signals, patience_s, reason):
    wait_for_danger = runpy.run_path(ROOT / "examples/kill_switch.py")["wait_for_danger"]
    wait_for_danger.__globals__["FORECAST_SILENCE_S"] = patience_s
    done = threading.Event()

    def beat():
        for seq in itertools.takewhile(lambda _: not done.is_set(), itertools.count(1)):
            publisher.welcome(20)
            publisher.publish([status(seq)])

    with Publisher(ANY_LOCAL_PORT) as publisher:
        publisher.publish(signals())
        (thread := threading.Thread(target=beat)).start()
        try:
            assert wait_for_danger(publisher.address, ["A"]) == reason
        finally:
            done.set()
            thread.join()


@pytest.mark.slow
def test_a_fit_from_a_data_frame_is_plotted(tmp_path):
    with example("fit_and_plot.py", ROOT / "replay_data/sim-stock.csv.gz", tmp_path / "fit.html") as process:
        printed, errors = process.communicate(timeout=PATIENCE_S)
    assert errors == ""
    breaches, expected = map(float, re.search(r"(\d+) breaches in sample, (\S+) expected", printed).groups())
    assert 0 < breaches < expected + 3 * expected**0.5
    assert 0.01 * 2338 < expected <= 0.02 * 2338, "a little under 1% a side, over the day's bars"
    assert "Moves and their 99% VaR" in (tmp_path / "fit.html").read_text()
