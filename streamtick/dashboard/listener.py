"""The listener keeps a board up to date from a subscription, through lost messages and restarts."""

import time
from collections.abc import Callable

from streamtick.dashboard.board import Board
from streamtick.signals import Signal, StatusSignal
from streamtick.wire.history import Past
from streamtick.wire.subscriber import Subscription

_ASKS = 3  # a request can be lost, and an older engine never answers


class Listener:
    """Feeds a subscription's signals to a board, and to `also`."""

    def __init__(
        self, subscription: Subscription, board: Board, also: Callable[[Signal], None] = lambda _: None
    ) -> None:
        self._subscription, self._board, self._also = subscription, board, also
        self._topics: set[tuple[str, str]] = set()
        self._missed_some = False
        self._beats_to_ask = _ASKS
        board.pulse.address = subscription.address

    def listen(self, seconds: float, *, wait: bool = True) -> None:
        """Take signals for that long, until a replay ends, or unless `wait` until there is none."""
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            if signal := self._subscription.receive(left_s if wait else 0):
                self._take(signal)
                if self._subscription.finished:
                    return
            elif not (wait or self._subscription.has_more):
                return

    def _take(self, signal: Signal) -> None:
        pulse, topic = self._board.pulse, (signal.kind, signal.symbol)
        # Repeats are hidden, so a snapshot on a known topic stands for a signal that never came.
        self._missed_some |= signal.snapshot and signal.kind != "alert" and topic in self._topics
        self._topics.add(topic)
        if isinstance(signal, StatusSignal):
            if self._missed_some or pulse.is_restart(signal) or self._subscription.lost > pulse.lost:
                # The clearing of an alert is never sent twice, so only a fresh list can be trusted.
                self._board.forget_active_alerts()
                self._subscription.resend_alerts()
                self._beats_to_ask = _ASKS
            if self._beats_to_ask:
                self._beats_to_ask -= 1
                self._subscription.ask_for_history(self._take_history)
            self._missed_some, pulse.lost = False, self._subscription.lost
        self._board.add([signal])
        self._also(signal)

    def _take_history(self, past: Past) -> None:
        self._beats_to_ask = 0
        if only := self._board.only:
            alerts = [each for each in past.alerts if each.alert.symbol in only]
            past = Past(past.since, alerts, past.books)
        self._board.history.merge(past)
