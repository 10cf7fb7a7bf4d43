"""This table has what a new subscriber gets: the latest signal of each topic, and every active alert."""

from collections import defaultdict
from collections.abc import Iterable

import msgspec

from streamtick.signals import AlertSignal, PortfolioSignal, Signal, message_of
from streamtick.wire.history import BookBrief, History
from streamtick.wire.protocol import STATUS_TOPIC

ALERTS, _BOOKS = (f"{each.kind}|".encode() for each in (AlertSignal, PortfolioSignal))
_decode_alert = msgspec.msgpack.Decoder(AlertSignal).decode
_decode_book = msgspec.msgpack.Decoder(BookBrief).decode


class Latest:
    """Encoded signals by topic. One thread adds them, and any may read them, but not the `history`."""

    def __init__(self) -> None:
        self.history = History()
        self._frames: dict[bytes, bytes] = {}
        # The topics whose signals are read as they pass: alerts by their reasons, and books.
        self._read: dict[bytes, dict[str, bytes]] = {}
        self._read_count = 0
        self._of_kind: dict[bytes, list[bytes]] = defaultdict(list)  # a list may grow while it is walked

    def __len__(self) -> int:
        return len(self._frames) + self._read_count

    def add(self, topic: bytes, frame: bytes) -> None:
        if topic not in self._frames:
            if topic not in self._read:
                self._of_kind[topic.partition(b"|")[0]].append(topic)
            if self.history.since is None and topic != STATUS_TOPIC:
                self.history.since = msgspec.msgpack.decode(frame)["ts"]
            if topic.startswith((ALERTS, _BOOKS)):
                self._add_to_history(topic, frame)
                return
        self._frames[topic] = frame

    def remember(self, signal: Signal) -> None:
        """Add one from before this run. The history is whole only after the last of those."""
        since = self.history.since
        self.add(*message_of(signal))
        self.history.since = since if isinstance(signal, AlertSignal) else max(since or 0, signal.ts)

    def forget(self, topic: bytes) -> None:
        if self._frames.pop(topic, None) or self._read.get(topic) == {}:
            self._read.pop(topic, None)
            kind = topic.partition(b"|")[0]
            self._of_kind[kind] = [each for each in self._of_kind[kind] if each != topic]

    def frames(self, topic: bytes) -> Iterable[bytes]:
        frame = self._frames.get(topic)
        return self._read.get(topic, {}).values() if frame is None else [frame]

    def topics(self) -> list[bytes]:
        return [*self._frames, *self._read]

    def candidates(self, prefix: bytes) -> list[bytes]:
        """The topics that may start with a prefix that names a kind. It takes no time, however many."""
        return [prefix] if prefix.count(b"|") == 2 else self._of_kind.get(prefix.partition(b"|")[0], [])

    def _add_to_history(self, topic: bytes, frame: bytes) -> None:
        before = self._read.get(topic, {})
        if topic.startswith(_BOOKS):
            self.history.add_book(_decode_book(frame))
            after = {"": frame}
        else:
            alert = _decode_alert(frame)
            after = dict(before)  # a new dictionary, since another thread may be reading the old
            raised = after.pop(alert.reason, None)
            self.history.add_alert(alert, _decode_alert(raised) if raised else None)
            if alert.active:
                after[alert.reason] = frame
        self._read[topic] = after
        self._read_count += len(after) - len(before)
