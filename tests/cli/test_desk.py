"""The webhook, the gauges of risk and a warm-up, through the commands."""

import json
import os
import signal
import time

import pytest

from streamtick import TickBatch, subscribe
from streamtick.ticks import Trade
from streamtick.wire.sender import Sender
from tests.cli.test_monitoring import scrape
from tests.helpers import PATIENCE_S, at, market, wait_until, write_csv
from tests.webhooks import chat

HELD = "--position", "AAA=100", "--book-loss-limit", "1", "--no-refit"


def without_text(bodies):
    return [{name: value for name, value in each.items() if name != "text"} for each in bodies]


def alerts_in(output):
    return [each for each in map(json.loads, output.splitlines()) if each["kind"] == "alert"]


def test_a_replay_delivers_every_alert_before_it_exits(streamtick, ticks, quick):
    with chat((503, {})) as hook:
        environment = {**os.environ, "STREAMTICK_WEBHOOK": hook.url}
        replay = streamtick(
            "replay", ticks, "--out", "-", *HELD, "--alerts-per-day", 100, *quick, env=environment
        )
    assert without_text(hook.taken) == alerts_in(replay.stdout)
    assert {"AAA", "main"} <= {each["symbol"] for each in hook.taken}
    assert f"delivered {len(hook.taken)} alerts" in replay.stderr
    assert "s3cret" not in replay.stderr


def test_a_mistake_does_not_repeat_the_url(streamtick):
    assert "s3cret" not in streamtick("run", "--webook=http://127.0.0.1:1/s3cret", code=2).stderr
    assert "s3cret" not in streamtick("run", "--webhook", "127.0.0.1:1/s3cret", code=1).stderr


@pytest.mark.slow
def test_run_warms_up_and_serves_gauges_while_its_webhook_hangs(run, streamtick, quick, tmp_path):
    messages = market(("AAA", "BBB"), seconds=2_500)
    past = write_csv(tmp_path / "past.csv", [each for each in messages if each.ts < at(1_500)])
    monitoring = "--metrics", ":*", "--instrument-metrics", "--alerts-per-day", 100, "--state", "state"
    with chat() as hook:
        hook.is_open.clear()
        engine, ticks, signals = run("--warm-up", past, "--webhook", hook.url, *monitoring, *HELD, *quick)
        port = int(engine.wait_for(r"metrics on http://127.0.0.1:(\d+)/metrics")[1])
        assert (scrape(port)["webhook_pending",], hook.requests) == (0, [])
        with Sender(ticks) as sender:
            sender.send(TickBatch.from_messages([each for each in messages if each.ts >= at(1_500)]))
        with subscribe(signals, ["main"], ["portfolio"], timeout_s=PATIENCE_S) as subscription:
            book = next(subscription)
        found = scrape(port)
        assert found["book_var", "main", "", "10s", "0.99"] == book.tail().var
        assert found["instrument_state", "ready", "BBB"] == found["book_state", "main", "ready"] == 1
        assert (found["webhook_pending",] > 3, found["webhook_alerts_total", "delivered"]) == (True, 0)
        hook.is_open.set()
        wait_until(lambda: hook.taken)
        assert engine.finish(signal.SIGTERM) == 0
    published = streamtick("replay", "state", "--out", "-").stdout
    assert without_text(hook.taken) == alerts_in(published)
    assert (
        next(each for each in map(json.loads, published.splitlines()) if each["kind"] == "price")["state"]
        == "ready"
    )
    assert "s3cret" not in engine.stderr + str(found)
    assert not any(b"s3cret" in each.read_bytes() for each in (tmp_path / "state").iterdir())


def test_a_warm_up_from_the_future_is_refused(streamtick, tmp_path):
    soon = time.time_ns() + 3_600 * 10**9
    past = write_csv(
        tmp_path / "past.csv", [Trade("A", soon + each * 10**9, 10 + each % 7 / 100) for each in range(50)]
    )
    command = streamtick("run", "--ticks", ":*", "--publish", ":*", "--no-refit", "--warm-up", past, code=1)
    assert "ahead of the clock: check the files' time zone" in command.stderr
