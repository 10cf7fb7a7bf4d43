"""What a subscriber that comes late can ask for, and that nobody else is troubled by it."""

import msgspec
import pytest
import zmq
from msgspec.structs import replace

from streamtick.dashboard.board import KINDS_SHOWN, Board
from streamtick.dashboard.listener import Listener
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.history import MOST_ALERTS, MOST_BARS, History, PastAlert
from streamtick.wire.publisher import Publisher
from streamtick.wire.subscriber import subscribe
from tests.dashboard.tools import alert, held_day, last, last_held, status
from tests.helpers import at, wait_until


def come_late(publisher, symbols=None):
    board, beats = Board(), iter(range(2, 10**6))
    board.only = set(symbols or ())
    with subscribe(publisher.address, symbols, KINDS_SHOWN) as subscription:
        listener = Listener(subscription, board)

        def has_history():
            publisher.publish([status(next(beats))])
            for _ in range(5):
                publisher.welcome()
                listener.listen(0.01)
            return board.history.since

        wait_until(has_history)
        assert not subscription.lost
    return board.history


@pytest.fixture
def publisher():
    with Publisher(ANY_LOCAL_PORT) as publisher:
        cleared = [
            alert(name, seq=seq, active=seq == 1, peak=-60.0 if seq == 2 else None)
            for name in "AB"
            for seq in (1, 2)
        ]
        publisher.publish([status(), *held_day(), *cleared])
        yield publisher


def test_a_late_view_has_what_one_that_was_always_there_has(publisher):
    always, late = Board(), come_late(publisher)
    always.add(held_day())
    assert late.since == always.history.since == held_day()[0].ts
    assert late.books == always.history.books
    assert late.alerts(at(2000)) == [PastAlert(alert(name, peak=-60.0), at(1197)) for name in "AB"]
    assert [each.alert.symbol for each in come_late(publisher, ["B"]).alerts(at(2000))] == ["B"]


@pytest.mark.parametrize("prefix", [b"", b"alert|"])
def test_another_subscriber_hears_no_old_alert_and_no_new_topic(publisher, prefix):
    with zmq.Context.instance().socket(zmq.SUB) as other:
        other.subscribe(prefix)
        other.connect(publisher.address)
        wait_until(lambda: publisher.welcome(10) or publisher.has_subscriber)
        assert len(come_late(publisher).alerts(at(2000))) == 2
        publisher.publish([alert("last")])
        heard = []
        while (frames := other.recv_multipart())[0] != b"alert|last|":
            heard.append((frames[0], msgspec.msgpack.decode(frames[1])))
    assert all(topic == f"{each['kind']}|{each['symbol']}|".encode() for topic, each in heard)
    assert not any(each["kind"] == "alert" for _, each in heard)
    assert all(each["snapshot"] for _, each in heard if "history" in each)


def test_after_a_restart_the_history_is_whole_only_from_then():
    with Publisher(ANY_LOCAL_PORT) as publisher:
        publisher.remember([alert(ts=at(5)), last("price", ts=at(900)), last("spread", ts=at(100))])
        assert come_late(publisher).since == at(900)


def test_it_is_bounded_and_then_says_from_when_it_is_whole():
    history, book = History(), last_held("portfolio", "main")
    for n in range(MOST_ALERTS + 10):
        history.add_alert(alert(ts=at(n)), None)
        history.add_book(replace(book, seq=n + 1, ts=at(n)))
    assert (len(history.alerts(at(0))), history.since) == (MOST_ALERTS, at(9))
    assert len(history.books["main"]) == MOST_BARS


def test_a_bar_is_never_set_against_the_forecast_for_another():
    history, books = History(), [each for each in held_day() if each.kind == "portfolio"][-5:]
    trade = replace(books[3], seq=books[4].seq, trigger="position", pnl=None, tails=books[0].tails)
    for each in (books[0], books[2], books[3], trade, replace(books[4], seq=trade.seq + 1)):
        history.add_book(each)
    expected = [(books[n].pnl, books[n - 1].tail(0.9).var) for n in (3, 4)]
    assert [(bar.pnl, dict(bar.var)[0.9]) for bar in history.books["main"]] == expected
