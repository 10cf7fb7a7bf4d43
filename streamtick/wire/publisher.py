"""The publisher sends signals on an XPUB socket, and keeps the latest of each topic for late subscribers."""

from collections.abc import Iterable

import msgspec
import zmq

from streamtick.registry import KINDS, decode
from streamtick.signals import AlertSignal, Message, Signal, message_of, topic_of
from streamtick.wire.access import OPEN_TO_LOOPBACK, Access
from streamtick.wire.certificates import SUBSCRIBERS
from streamtick.wire.protocol import TOPICS_BEGIN, TOPICS_END
from streamtick.wire.sockets import MORE, Endpoint, bind, close_socket, open_socket, send_frame

QUEUE_LENGTH = 100_000
"""Signals held for each subscriber. One that falls further behind loses signals, and can tell by ``seq``."""

_SUBSCRIBE = b"\x01"
_ALERTS = f"{AlertSignal.kind}|".encode()
_decode_alert = msgspec.msgpack.Decoder(AlertSignal).decode
_LONGEST_REQUEST = 4096


class Publisher(Endpoint):
    """Never waits for a subscriber, unless `lossless`: then it goes at the pace of the slowest."""

    def __init__(
        self,
        address: str,
        *,
        lossless: bool = False,
        queue_length: int = QUEUE_LENGTH,
        access: Access = OPEN_TO_LOOPBACK,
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
        self._topics_arriving = False
        self._latest: dict[bytes, bytes] = {}
        self._active: dict[bytes, dict[str, bytes]] = {}  # the alerts of a topic, by their reasons

    def publish(self, signals: Iterable[Signal]) -> None:
        self.forward(map(message_of, signals))

    def forward(self, messages: Iterable[Message]) -> None:
        """Publish signals that are already encoded."""
        socket = self.socket
        for topic, frame in messages:
            send_frame(socket, topic, MORE)
            send_frame(socket, frame)
            self._remember(topic, frame)

    def remember(self, signals: Iterable[Signal]) -> None:
        """Have these as the latest for new subscribers, without sending them now."""
        for signal in signals:
            self._remember(*message_of(signal))

    def resend(self, signals: Iterable[Signal]) -> None:
        """Send, as snapshots, signals that subscribers may or may not have had."""
        self.socket.poll(0)  # takes in the subscriptions that have arrived
        self._send_snapshots(signals)

    def latest(self, symbols: Iterable[str] | None = None) -> list[Signal]:
        """What a new subscriber to these symbols, or to all, would get. Any thread may ask."""
        if symbols is None:
            return self._latest_of(self._topics_under(b""))
        return self._latest_of(topic_of(kind, symbol) for symbol in symbols for kind in KINDS)

    def welcome(self, timeout_ms: int = 0) -> None:
        """Answer new subscriptions with snapshots, waiting up to `timeout_ms` for the first."""
        while self.socket.poll(timeout_ms):
            timeout_ms = 0
            request = self.socket.recv()
            if not request.startswith(_SUBSCRIBE):
                if request[1:] == TOPICS_BEGIN:  # it left before the end of its list
                    self._topics_arriving = False
                continue
            prefix = request[1:]
            if prefix in (TOPICS_BEGIN, TOPICS_END):
                self._topics_arriving = prefix == TOPICS_BEGIN
            else:
                self._send_snapshots(self._latest_of(self._topics_under(prefix)))
            self.has_subscriber |= not self._topics_arriving

    def drain(self) -> None:
        """Close, once every subscriber has been sent all that is queued for it."""
        close_socket(self.socket, linger_ms=-1)

    def _remember(self, topic: bytes, frame: bytes) -> None:
        if not topic.startswith(_ALERTS):
            self._latest[topic] = frame
            return
        alert = _decode_alert(frame)
        # A new dictionary, since another thread may be reading the old.
        others = {
            reason: each for reason, each in self._active.get(topic, {}).items() if reason != alert.reason
        }
        self._active[topic] = {**others, alert.reason: frame} if alert.active else others

    def _latest_of(self, topics: Iterable[bytes]) -> list[Signal]:
        frames: list[bytes] = []
        for topic in topics:
            frames += [self._latest[topic]] if topic in self._latest else self._active.get(topic, {}).values()
        return list(map(decode, frames))

    def _topics_under(self, prefix: bytes) -> list[bytes]:
        if prefix.count(b"|") == 2:
            return [prefix]
        return [topic for topic in [*self._latest, *self._active] if topic.startswith(prefix)]

    def _send_snapshots(self, signals: Iterable[Signal]) -> None:
        for signal in signals:
            self.socket.send_multipart(message_of(msgspec.structs.replace(signal, snapshot=True)))
