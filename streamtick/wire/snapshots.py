"""This queue turns subscriptions into snapshots, a few at a time and alerts first.

ZeroMQ sends a message to all whose subscriptions match it. So a subscriber may give a prefix of its own, its
inbox, to get its snapshots there. The others share one queue, in which equal requests are merged.
"""

from collections import OrderedDict
from collections.abc import Iterator
from itertools import islice

import msgspec

from streamtick.registry import KINDS
from streamtick.signals import Message
from streamtick.wire.latest import ALERTS, Latest
from streamtick.wire.protocol import HISTORY_REQUEST, INBOX_BEGIN, INBOX_END, STATUS_TOPIC

_SHARED = b""
_KINDS = [f"{kind}|".encode() for kind in KINDS]
_decode_fields = msgspec.msgpack.Decoder(dict[str, msgspec.Raw]).decode


def as_snapshot(frame: bytes, **more: object) -> bytes:
    return msgspec.msgpack.encode({**_decode_fields(frame), "snapshot": True, **more})


class _Walk:
    """Goes through the topics under the prefixes that wait. One that is added again waits once."""

    def __init__(self, latest: Latest) -> None:
        self.waiting: OrderedDict[bytes, None] = OrderedDict()
        self.topics = self._topics(latest)

    def _topics(self, latest: Latest) -> Iterator[bytes]:
        while self.waiting:
            prefix, _ = self.waiting.popitem(last=False)
            for topic in latest.candidates(prefix):
                yield topic if topic.startswith(prefix) else b""  # a miss takes time too


class Snapshots:
    """It queues topics and not signals, so a snapshot is never older than what went before it."""

    def __init__(self, latest: Latest) -> None:
        self._latest = latest
        self._alerts: dict[bytes, _Walk] = {}  # by inbox
        self._others: dict[bytes, _Walk] = {}
        self._sent: dict[bytes, int] = {}  # to each inbox
        self._listing: dict[int, bytes] = {}  # the inboxes of the connections that are naming their topics
        self._is_overheard = False  # a subscriber to everything would get what goes to any inbox

    def __bool__(self) -> bool:
        return bool(self._alerts or self._others) and self._next() is not None

    def subscribe(self, prefix: bytes, connection: int) -> None:
        if prefix.startswith(INBOX_BEGIN):
            self._sent.setdefault(prefix, 0)
            # Two lists at once, as through a proxy, cannot be told apart.
            self._listing[connection] = _SHARED if connection in self._listing else prefix
        elif prefix.startswith(INBOX_END):
            self._listing.pop(connection, None)
        else:
            if not prefix:  # which serves all who are waiting
                self._is_overheard, self._alerts, self._others = True, {}, {}
            inbox = _SHARED if self._is_overheard else self._listing.get(connection, _SHARED)
            for each in [prefix] if b"|" in prefix else [kind for kind in _KINDS if kind.startswith(prefix)]:
                self._add(inbox, each)

    def unsubscribe(self, prefix: bytes) -> None:
        """Note that the last subscriber to a prefix has gone."""
        if not prefix:
            self._is_overheard = False
        elif self._sent.pop(prefix, None) is not None:
            self._alerts.pop(prefix, None)
            self._others.pop(prefix, None)
            self._listing = {key: inbox for key, inbox in self._listing.items() if inbox != prefix}

    def confirm(self) -> None:
        """Repeat the heartbeat to each inbox, where its number shows whether the last snapshots were lost."""
        for inbox in () if self._is_overheard else self._sent:
            self._add(inbox, STATUS_TOPIC)

    def take(self, most: int) -> Iterator[Message]:
        """The snapshots of up to so many topics. Inboxes take turns."""
        while most > 0 and (found := self._next()):
            walks, inbox = found
            walk = walks.pop(inbox)
            topics = list(islice(walk.topics, most))
            if len(topics) == most:
                walks[inbox] = walk
            most -= len(topics)
            for topic in topics:
                more = {"history": self._latest.history.export()} if topic == HISTORY_REQUEST else {}
                sent_as = STATUS_TOPIC if more else topic
                for frame in self._latest.frames(sent_as):
                    yield self._addressed(inbox, sent_as), as_snapshot(frame, **more)

    def _add(self, inbox: bytes, prefix: bytes) -> None:
        walks = self._alerts if prefix.startswith(ALERTS) else self._others
        if inbox not in walks:
            walks[inbox] = _Walk(self._latest)
        walks[inbox].waiting[prefix] = None

    def _next(self) -> tuple[dict[bytes, _Walk], bytes] | None:
        incomplete = set(self._listing.values()) - {_SHARED}  # their alerts may be yet to come
        for walks in (self._alerts, self._others):
            for inbox in walks:
                if inbox not in incomplete:
                    return walks, inbox
        return None

    def _addressed(self, inbox: bytes, topic: bytes) -> bytes:
        if inbox == _SHARED:
            return topic
        number = self._sent[inbox]
        self._sent[inbox] += topic != STATUS_TOPIC
        return b"%b%d|%b" % (inbox, number, topic)
