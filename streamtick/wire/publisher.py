"""The publisher sends signals on an XPUB socket, and keeps the latest of each topic for late subscribers."""

from collections.abc import Callable, Iterable

import zmq

from streamtick.registry import KINDS, decode
from streamtick.signals import Message, PortfolioSignal, Signal, message_of, topic_of
from streamtick.wire.access import OPEN_TO_LOOPBACK, Access
from streamtick.wire.certificates import SUBSCRIBERS
from streamtick.wire.latest import ALERTS, Latest
from streamtick.wire.protocol import STATUS_TOPIC, TOPICS_BEGIN, TOPICS_END
from streamtick.wire.snapshots import Snapshots, as_snapshot
from streamtick.wire.sockets import MORE, Endpoint, bind, close_socket, open_socket, read_frame, send_frame

QUEUE_LENGTH = 100_000
"""Signals held for each subscriber, besides snapshots. One further behind loses some, as ``seq`` shows."""

OnAlert = Callable[[bytes], object] | None

_SUBSCRIBE, _UNSUBSCRIBE = b"\x01", b"\x00"
_SOURCE = int(zmq.SRCFD)
_STEP = 100  # subscriptions, and topics, between two looks for ticks
_LONGEST_REQUEST = 4096


class Publisher(Endpoint):
    """Never waits for a subscriber, unless `lossless`: then it goes at the pace of the slowest.

    `on_alert` is given each alert that is published or resent, encoded.
    """

    def __init__(
        self,
        address: str,
        *,
        lossless: bool = False,
        queue_length: int = QUEUE_LENGTH,
        access: Access = OPEN_TO_LOOPBACK,
        on_alert: OnAlert = None,
    ) -> None:
        options: dict[int, int] = {
            zmq.XPUB_VERBOSE: 1,  # report a subscription even if another subscriber has the same
            zmq.XPUB_NODROP: int(lossless),
            zmq.SNDHWM: queue_length,
            zmq.RCVHWM: 0,
            zmq.MAXMSGSIZE: _LONGEST_REQUEST,
        }
        access.check(address, "subscribers")
        self.socket = open_socket(zmq.XPUB, options)
        access.guard(self.socket, SUBSCRIBERS)
        self.address = bind(self.socket, address, "subscribers")
        self.has_subscriber = False
        self._topics_arriving = self._needs_room = False
        self._lossless, self._queue_length, self._on_alert = lossless, queue_length, on_alert
        self._latest = Latest()
        self._snapshots = Snapshots(self._latest)

    @property
    def is_welcoming(self) -> bool:
        """Whether `welcome` has snapshots left to send, which polling the socket does not tell."""
        return bool(self._snapshots)

    def publish(self, signals: Iterable[Signal]) -> None:
        heartbeat = self._latest.frames(STATUS_TOPIC)
        self.forward(map(message_of, signals))
        if not self._lossless and [*self._latest.frames(STATUS_TOPIC)] != [*heartbeat]:
            self._snapshots.confirm()

    def forward(self, messages: Iterable[Message]) -> None:
        """Publish signals that are already encoded."""
        socket, remember, on_alert = self.socket, self._latest.add, self._on_alert
        for topic, frame in list(messages):  # in one burst, which wakes ZeroMQ's thread less often
            send_frame(socket, topic, MORE)
            send_frame(socket, frame)
            remember(topic, frame)
            if on_alert and topic.startswith(ALERTS):
                on_alert(frame)

    def remember(self, signals: Iterable[Signal]) -> None:
        """Have these as the latest for new subscribers, without sending them now."""
        for signal in signals:
            self._latest.remember(signal)

    def forget(self, symbol: str) -> None:
        """Keep nothing more of an instrument for new subscribers."""
        for kind in KINDS:
            if kind != PortfolioSignal.kind:
                self._latest.forget(topic_of(kind, symbol))

    def resend(self, signals: Iterable[Signal]) -> None:
        """Send, as snapshots, signals that subscribers may or may not have had."""
        self.socket.poll(0)  # takes in the subscriptions that have arrived
        messages = [(topic, as_snapshot(frame)) for topic, frame in map(message_of, signals)]
        self._make_room(len(messages))
        self._send(messages)
        for topic, frame in messages:
            if self._on_alert and topic.startswith(ALERTS):
                self._on_alert(frame)

    def latest(self, symbols: Iterable[str] | None = None) -> list[Signal]:
        """What a new subscriber to these symbols, or to all, would get. Any thread may ask."""
        if symbols is None:
            topics = self._latest.topics()
        else:
            topics = [topic_of(kind, symbol) for symbol in symbols for kind in KINDS]
        frames = [frame for topic in topics for frame in self._latest.frames(topic)]
        return list(map(decode, frames))

    def welcome(self, timeout_ms: int = 0) -> None:
        """Take a short step in answering subscriptions with snapshots, or if `lossless` all the steps.

        With nothing to do, wait up to `timeout_ms` for a subscription.
        """
        if timeout_ms and not self._snapshots:
            self.socket.poll(timeout_ms)
        while True:
            if has_read_all := self._read_requests():
                if self._needs_room:
                    self._make_room(0)
                self._send(self._snapshots.take(_STEP))
            if not self._lossless or (has_read_all and not self._snapshots):
                return

    def drain(self) -> None:
        """Close, once every subscriber has been sent all that is queued for it."""
        close_socket(self.socket, linger_ms=-1)

    def _read_requests(self) -> bool:
        for _ in range(_STEP):
            if (request := read_frame(self.socket)) is None:
                return True
            action, prefix = request.bytes[:1], request.bytes[1:]
            if action == _SUBSCRIBE:
                if prefix in (TOPICS_BEGIN, TOPICS_END):
                    self._topics_arriving = prefix == TOPICS_BEGIN
                else:
                    self._snapshots.subscribe(prefix, _connection_of(request))
                self._needs_room = True
                self.has_subscriber |= not self._topics_arriving
            elif action == _UNSUBSCRIBE:
                self._snapshots.unsubscribe(prefix)
                self._topics_arriving &= prefix != TOPICS_BEGIN  # it left before the end of its list
        return False

    def _make_room(self, more: int) -> None:
        """Let each queue hold a subscriber's own snapshots, after the rest of another's that it shares.

        A new connection starts with the length that the socket was bound with, so this is done for each.
        """
        self._needs_room = False
        if not self._lossless:
            length = max(self._queue_length + 2 * len(self._latest) + more, self.socket.sndhwm)
            self.socket.set(zmq.SNDHWM, length)

    def _send(self, messages: Iterable[Message]) -> None:
        for topic, frame in messages:
            send_frame(self.socket, topic, MORE)
            send_frame(self.socket, frame)


def _connection_of(request: zmq.Frame) -> int:
    try:
        return request.get(_SOURCE)
    except zmq.ZMQError:  # a transport that does not say
        return -1
