import json
import logging
import re
import socket
import time
from email.utils import formatdate

import pytest

from streamtick.errors import InputError
from streamtick.service.webhook import courier as couriers
from streamtick.service.webhook.courier import Courier
from streamtick.service.webhook.endpoint import Endpoint
from streamtick.service.webhook.message import body_of
from streamtick.signals import AlertSignal, message_of
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.publisher import Publisher
from tests.helpers import wait_until
from tests.webhooks import SECRET, chat


def alert(seq=1, symbol="IBM", **more):
    numbers = {
        "reason": "move",
        "active": True,
        "value": -31.0,
        "threshold": 20.0,
        "usual": 3.0,
        "unit": "ticks",
    }
    return AlertSignal(symbol=symbol, ts=1_381_152_600 * 10**9, seq=seq, **numbers | more)


def send(courier, *seqs):
    for seq in seqs:
        courier.send(message_of(alert(seq))[1])


def seqs(hook):
    return [each["seq"] for each in hook.taken]


@pytest.fixture(autouse=True)
def secret_stays_out_of_the_log(caplog, monkeypatch):
    monkeypatch.setattr(couriers, "_FIRST_PAUSE_S", 0.01)
    caplog.set_level(logging.DEBUG)
    yield
    assert not re.search(
        "s3cret|127.0.0.1", " ".join(each.getMessage() for each in caplog.get_records("call"))
    )


def test_alerts_arrive_in_order_through_failures():
    with (
        chat((500, {}), (None, {}), (200, {}), (503, {}), (408, {})) as hook,
        Courier(Endpoint(hook.url)) as courier,
    ):
        send(courier, 1, 2, 3)
    assert [body["seq"] for *_, body in hook.requests] == [1, 1, 1, 2, 2, 2, 3]
    assert (courier.counts["delivered"], courier.lost) == (3, 0)
    _, path, headers, body = hook.requests[0]
    assert (path, headers["Content-Type"], body["kind"]) == (f"/{SECRET}", "application/json", "alert")
    assert body["text"] == "ALERT `IBM` move: -31 ticks, beyond 20 (usual 3.0), at 2013-10-07 13:30:00 UTC"


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured_even_beyond_a_replays_patience(monkeypatch, as_date):
    monkeypatch.setattr(couriers, "_REPLAY_PATIENCE_S", 0.9)
    after = formatdate(time.time() + 2.5, usegmt=True) if as_date else "1"
    with chat((429, {"Retry-After": after})) as hook, Courier(Endpoint(hook.url), lossless=True) as courier:
        send(courier, 1)
    assert seqs(hook) == [1]
    assert hook.requests[1][0] - hook.requests[0][0] >= 1


@pytest.mark.parametrize("status", [400, 403, 404, 410, 501, 301, 302, 307, 308])
def test_what_cannot_succeed_is_not_tried_again_and_no_redirect_is_followed(status, caplog):
    with (
        chat() as other,
        chat((status, {"Location": other.url})) as hook,
        Courier(Endpoint(hook.url)) as courier,
    ):
        send(courier, 1, 2)
    assert (len(hook.requests), seqs(hook), other.requests, courier.counts["refused"]) == (2, [2], [], 1)
    assert f"it answered {status}" in caplog.text
    assert hook.taken[0]["text"].endswith("1 earlier alert could not be delivered")


def test_an_alert_that_breaks_the_server_does_not_hold_up_the_rest(monkeypatch):
    monkeypatch.setattr(couriers, "_FAILING_S", 0.0)
    with chat((503, {}), (500, {})) as hook, Courier(Endpoint(hook.url)) as courier:
        send(courier, 1, 2)
    assert (len(hook.requests), seqs(hook)) == (3, [2])


def test_a_full_queue_loses_its_oldest_and_says_so(caplog):
    with chat() as hook, Courier(Endpoint(hook.url), length=3) as courier:
        hook.is_open.clear()
        send(courier, 1)
        wait_until(lambda: hook.requests)
        send(courier, *range(2, 11))  # which returns, though the server has not answered
        assert (courier.pending, courier.counts["overflowed"]) == (4, 6)
        hook.is_open.set()
    assert seqs(hook) == [1, 8, 9, 10]
    assert ["6 earlier alerts" in each["text"] for each in hook.taken] == [False, True, False, False]
    assert "delivered 4 alerts to the webhook, and lost 6: 6 overflowed" in caplog.text


def test_a_replay_waits_for_room():
    with chat((503, {})) as hook, Courier(Endpoint(hook.url), lossless=True, length=2) as courier:
        send(courier, *range(1, 31))
    assert seqs(hook) == [*range(1, 31)]


def test_a_server_that_is_down_is_waited_for_but_not_for_ever(monkeypatch, caplog):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
        url = f"http://127.0.0.1:{port}/{SECRET}"
        with monkeypatch.context() as patch:
            patch.setattr(couriers, "_REPLAY_PATIENCE_S", 0.2)
            with Courier(Endpoint(url), lossless=True, length=2) as courier:
                send(courier, *range(1, 11))
        assert "delivered 0 alerts to the webhook, and lost 10: 10 abandoned" in caplog.text
        caplog.clear()
        courier = Courier(Endpoint(url))
        send(courier, 1, 2)
        wait_until(lambda: "connection refused" in caplog.text)
    with chat(port=port) as hook, courier:
        wait_until(lambda: not courier.pending)
    assert seqs(hook) == [1, 2]


def test_a_password_in_the_url_is_sent_as_basic_authentication():
    with chat() as hook:
        assert Endpoint(hook.url.replace("//", "//desk:p%40ss@") + "?key=1").post(b"{}") is None
    _, path, headers, _ = hook.requests[0]
    assert (path, headers["Authorization"]) == (f"/{SECRET}?key=1", "Basic ZGVzazpwQHNz")


@pytest.mark.parametrize(
    "url",
    ["s3cret", "ftp://h/s3cret", "http:///s3cret", "http://h:s3cret/", "http://h/s3 cret", "http://[s3cret"],
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="must be an http") as caught:
        Endpoint(url)
    assert "cret" not in str(caught.value)


@pytest.mark.parametrize(
    "symbol",
    [
        "<!channel>",
        "@everyone",
        "<@U1>",
        "`*x*`",
        "[a](b)",
        "https://a.example",
        "www.1.example",
        "a\nb\u202e",
        "&lt;",
    ],
)
def test_a_symbol_stays_text(symbol):
    body = json.loads(body_of(alert(symbol=symbol)))
    _, quoted, _ = body["text"].split("`")
    assert body["symbol"] == symbol
    assert not re.search(r"[<>\n\u202e]|@\w|://|\]\(|\.example|www\.\w|&(?!amp;|lt;|gt;)", quoted)
    assert symbol not in quoted


def test_the_text_of_a_books_alert_that_has_cleared():
    cleared = alert(
        symbol="ES.c.0", reason="book_loss_limit", unit="currency", value=31.0, active=False, peak=45.0
    )
    assert json.loads(body_of(cleared))["text"].startswith(
        "Cleared book `ES.c.0` book loss limit: raised at 31, beyond 20 (the day's loss); peak 45"
    )


def test_alerts_that_a_crash_may_have_kept_back_are_posted_as_snapshots():
    with (
        chat() as hook,
        Courier(Endpoint(hook.url)) as courier,
        Publisher(ANY_LOCAL_PORT, on_alert=courier.send) as publisher,
    ):
        publisher.remember([alert(1)])
        publisher.resend([alert(2)])
        publisher.publish([alert(3)])
    assert [(each["seq"], each.get("snapshot", False)) for each in hook.taken] == [(2, True), (3, False)]
