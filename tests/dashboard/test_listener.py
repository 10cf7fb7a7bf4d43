import itertools

import pytest

from streamtick.dashboard.board import KINDS_SHOWN, Board
from streamtick.dashboard.listener import Listener
from streamtick.wire.addresses import ANY_LOCAL_PORT
from streamtick.wire.publisher import Publisher
from streamtick.wire.subscriber import subscribe
from tests.dashboard.tools import alert, last, status
from tests.helpers import PATIENCE_S, wait_until


def listen_until(condition, publisher, listener):
    wait_until(lambda: publisher.welcome() or listener.listen(0.01) or condition())


@pytest.mark.parametrize("wanted", [(), (None, KINDS_SHOWN), (["A"], KINDS_SHOWN)], ids=["all", "kinds", "A"])
@pytest.mark.parametrize("restarts", [False, True], ids=["cut off", "restarted"])
def test_an_alert_cleared_while_away_goes_and_one_still_active_stays(wanted, restarts):
    board, raised = Board(), [alert(reason="move", seq=1), alert(reason="spread", seq=2)]
    first, entry = Publisher(ANY_LOCAL_PORT), board.entries["A"]
    with subscribe(first.address, *wanted) as subscription:
        listener = Listener(subscription, board)
        with first:
            first.publish([status(5), last("price"), *raised])
            listen_until(
                lambda: len(entry.active) == 2 and entry.price and board.pulse.status, first, listener
            )
        with Publisher(first.address) as second:
            second.publish([status(1 if restarts else 9), *raised, alert(seq=3, active=False)])
            listen_until(lambda: list(entry.active) == ["spread"], second, listener)
    assert (entry.alerts, len(board.history.alerts(0)), entry.orphaned) == (2, 2, restarts)


def test_another_viewers_snapshots_are_passed_over_in_bulk():
    board, calls = Board(), itertools.count()
    with Publisher(ANY_LOCAL_PORT) as publisher, subscribe(publisher.address) as subscription:
        listener = Listener(subscription, board)
        publisher.publish([last("price")])
        listen_until(lambda: board.entries, publisher, listener)
        publisher.publish([*[last("price", snapshot=True)] * 1000, status()])
        wait_until(lambda: next(calls) and (listener.listen(PATIENCE_S, wait=False) or board.pulse.status))
    assert next(calls) < 500
