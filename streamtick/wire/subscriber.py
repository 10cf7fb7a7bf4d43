"""A subscription receives an engine's signals, drops repeats and reports losses."""

from __future__ import annotations

import logging
import math
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import msgspec
import zmq
import zmq.asyncio

from streamtick.errors import InputError
from streamtick.registry import KINDS, decode
from streamtick.signals import AlertSignal, Message, Signal, StatusSignal, topic_of
from streamtick.ticks import check_symbol
from streamtick.wire.addresses import SIGNALS_ADDRESS
from streamtick.wire.handshake import Handshake, Key, load
from streamtick.wire.history import Past
from streamtick.wire.protocol import (
    HISTORY_REQUEST,
    INBOX_BEGIN,
    INBOX_END,
    STATUS_TOPIC,
    TOPICS_BEGIN,
    TOPICS_END,
)
from streamtick.wire.sockets import (
    close_socket,
    connect,
    is_readable,
    open_socket,
    read_pair,
    rest_of_message,
)

log = logging.getLogger(__name__)

_BEATS_BEFORE_WARNING = 12  # longer than a price bar
_LONGEST_WAIT_S = 0.5  # between looks at whether the engine has turned us away
_FOLLOWED = (AlertSignal, StatusSignal)  # of which more is remembered than the last seq


@dataclass(frozen=True)
class LostSignals:
    """What ``on_lost`` is told: that `count` signals of one kind and symbol never arrived.

    The kind ``snapshot`` stands for any of the latest signals that a new subscriber is sent first.
    """

    kind: str
    symbol: str
    count: int


class _WithHistory(msgspec.Struct):
    history: Past | None = None


def _log_lost(lost: LostSignals) -> None:
    log.warning("lost %d %s signals of %s", lost.count, lost.kind, lost.symbol or "the engine")


class Subscription:
    """What `subscribe` returns. Read it by ``for``, ``async for`` or `receive`. It ends when a replay does.

    Attributes:
        lost: How many signals are known to have been missed.
        status: The engine's latest heartbeat, whether or not heartbeats were asked for.
    """

    def __init__(
        self,
        address: str,
        topics: list[bytes],
        on_lost: Callable[[LostSignals], None],
        timeout_s: float | None,
        key: Key = None,
    ) -> None:
        key = load(key)
        self.lost, self._closed = 0, False
        self.status: StatusSignal | None = None
        self._on_lost = on_lost
        self._on_history: Callable[[Past], None] | None = None
        self._timeout_s = timeout_s
        self._wants_status = any(STATUS_TOPIC.startswith(topic) for topic in topics)
        self._alert_topics = [topic for topic in topics if topic.startswith(b"alert|")]
        self._price_topics = [topic for topic in topics if topic.startswith(b"price|") and topic != b"price|"]
        self._busy_beats = self._snapshots = 0
        name = f"{uuid.uuid4().hex[:16]}|".encode()
        self._inbox, self._inbox_end = INBOX_BEGIN + name, INBOX_END + name
        self._last: dict[bytes, tuple[int, int]] = {}
        self._last_of_reason: dict[tuple[str, str], tuple[int, int]] = {}
        self._async_socket: zmq.asyncio.Socket | None = None
        # ZeroMQ silently drops subscriptions beyond the send limit.
        self._socket = open_socket(zmq.SUB, {zmq.SNDHWM: 0})
        self._handshake = Handshake(self._socket, key)
        self.address = connect(self._socket, address)
        # `for signal in subscribe(...): break` leaves no other opportunity to close.
        weakref.finalize(self, close_socket, self._socket).atexit = False
        # An engine that knows no inboxes answers in the order of asking.
        topics = sorted(topics, key=lambda topic: not topic.startswith(b"alert|"))
        self._ask_for(topics if self._wants_status else [*topics, STATUS_TOPIC])

    @property
    def finished(self) -> bool:
        """Whether a replay has announced its end."""
        return self.status is not None and self.status.finished

    def receive(self, timeout_s: float | None = None) -> Signal | None:
        """Wait for one message. None if none came, or if it was a repeat or not asked for."""
        message = read_pair(self._socket) or self._wait_for_message(timeout_s)
        return self._accept(*message) if message else None

    def resend_alerts(self) -> None:
        """Ask for snapshots of the active alerts again. One that was cleared unheard is not among them."""
        self._last_of_reason.clear()
        self._ask_for(self._alert_topics)

    def ask_for_history(self, take: Callable[[Past], None]) -> None:
        """Ask for the recent alerts and bars of books. `take` is called while receiving, if they come."""
        self._on_history = take
        self._ask_for([HISTORY_REQUEST])

    @property
    def has_more(self) -> bool:
        """Whether a message is waiting, which a None from `receive` does not tell."""
        return is_readable(self._socket)

    def close(self) -> None:
        self._closed = True
        if self._async_socket is not None:
            self._async_socket.close()
        close_socket(self._socket)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Signal:
        while self._goes_on():
            topic, frame = read_pair(self._socket) or self._heard(self._wait_for_message(self._timeout_s))
            if signal := self._accept(topic, frame):
                return signal
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Signal:
        while self._goes_on():
            if self._async_socket is None:
                self._async_socket = zmq.asyncio.Socket.from_socket(self._socket)
            for wait_ms in self._waits_ms(self._timeout_s):
                if await self._async_socket.poll(wait_ms):
                    break
            if signal := self._accept(*self._heard(read_pair(self._socket))):
                return signal
        raise StopAsyncIteration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def _ask_for(self, topics: list[bytes]) -> None:
        for topic in [TOPICS_BEGIN, self._inbox, *topics, self._inbox_end, TOPICS_END]:
            self._socket.subscribe(topic)

    def _goes_on(self) -> bool:
        if self.finished:
            self.close()
        return not self._closed

    def _waits_ms(self, timeout_s: float | None) -> Iterator[int]:
        left_s = math.inf if timeout_s is None else timeout_s
        while True:
            yield round(1000 * min(left_s, _LONGEST_WAIT_S))
            self._handshake.check(self.address)
            if (left_s := left_s - _LONGEST_WAIT_S) <= 0:
                return

    def _wait_for_message(self, timeout_s: float | None) -> Message | None:
        for wait_ms in self._waits_ms(timeout_s):
            if is_readable(self._socket, wait_ms):
                return read_pair(self._socket)
        return None

    def _heard(self, message: Message | None) -> Message:
        if message is None:
            raise TimeoutError(f"nothing from {self.address} for {self._timeout_s:g} s, not even a heartbeat")
        return message

    def _accept(self, topic: bytes, frame: bytes) -> Signal | None:
        last = self._last.get(topic)
        if last is None and topic.startswith(self._inbox):
            last = self._last.get(topic := self._count_snapshot(topic))
        try:
            signal = decode(frame)
        except (msgspec.MsgspecError, ValueError) as error:
            if rest := rest_of_message(self._socket):  # after a message that had not two frames
                return self._accept(frame, rest[-1])
            if last is None:
                self._last[topic] = (0, 0)
                log.warning("skipping what cannot be read on topic %r: %s", topic[:80], error)
            return None
        if last and signal.seq == last[0] + 1 and type(signal) not in _FOLLOWED:  # as nearly all are
            self._last[topic] = signal.seq, signal.ts
            return signal
        if isinstance(signal, StatusSignal) and signal.snapshot:
            self._take_history(frame)
        if isinstance(signal, AlertSignal):
            # Several may be active, so their snapshots skip some seqs, and can follow a later alert.
            reason = signal.symbol, signal.reason
            if _is_repeat(signal, self._last_of_reason.get(reason)):
                return None
            self._last_of_reason[reason] = signal.seq, signal.ts
            if signal.snapshot and (last is None or _is_repeat(signal, last)):
                return signal
        elif _is_repeat(signal, last):
            return None
        if last is not None and (missed := signal.seq - 1 - (last[0] if signal.seq > last[0] else 0)) > 0:
            self._report(LostSignals(signal.kind, signal.symbol, missed))
        self._last[topic] = signal.seq, signal.ts
        if isinstance(signal, StatusSignal):
            self.status = signal
            self._warn_of_unheard_symbols(signal)
            return signal if self._wants_status else None
        return signal

    def _take_history(self, frame: bytes) -> None:
        if self._on_history and (past := msgspec.msgpack.decode(frame, type=_WithHistory).history):
            self._on_history(past)

    def _count_snapshot(self, address: bytes) -> bytes:
        """Return its topic. Before that stands how many have gone ahead of it, heartbeats apart."""
        digits, _, topic = address.removeprefix(self._inbox).partition(b"|")
        number = int(digits)
        missed = number - (self._snapshots if number >= self._snapshots else 0)  # else the count began again
        self._snapshots = number + (topic != STATUS_TOPIC)
        if missed:
            self._report(LostSignals("snapshot", "", missed))
        return topic

    def _report(self, lost: LostSignals) -> None:
        self.lost += lost.count
        self._on_lost(lost)

    def _warn_of_unheard_symbols(self, status: StatusSignal) -> None:
        """A misspelled symbol would be silent for ever, and silence looks like no risk."""
        self._busy_beats += status.ticks > 0
        if self._busy_beats >= _BEATS_BEFORE_WARNING or status.finished:
            names = [each.split(b"|")[1].decode() for each in self._price_topics if each not in self._last]
            unheard = [name for name in names if topic_of("portfolio", name) not in self._last]
            self._price_topics = []
            if unheard:
                hint = "Names must match exactly, with any prefix, as in COINBASE:BTC-USD"
                log.warning("the engine has published no price of %s. %s", ", ".join(unheard[:5]), hint)


def _is_repeat(signal: Signal, last: tuple[int, int] | None) -> bool:
    """`last` is the last seq and time. A snapshot from an engine that started afresh has a later time."""
    if last is None or not signal.snapshot:
        return False
    return signal.seq == last[0] or (signal.seq < last[0] and signal.ts <= last[1])


def subscribe(
    address: str = SIGNALS_ADDRESS,
    symbols: Iterable[str] | None = None,
    kinds: Iterable[str] | None = None,
    *,
    on_lost: Callable[[LostSignals], None] = _log_lost,
    timeout_s: float | None = None,
    key: Key = None,
) -> Subscription:
    """Follow an engine's signals, starting with the latest of each kind and symbol.

    The engine need not be running yet, and may restart.

    Args:
        address: Where the engine publishes.
        symbols: Only these instruments. Heartbeats are then left out, unless `kinds` names ``status``.
        kinds: Only these kinds of signal, such as ``["price"]``.
        on_lost: Called when ``seq`` shows that signals were missed. By default, logs a warning.
        timeout_s: Raise `TimeoutError` from iteration after this long without even a heartbeat.
        key: The file of this subscriber's key, for an engine that runs with keys. If the engine turns it
            away, receiving raises `ConnectionRefusedError`.
    """
    symbols, kinds = _listed(symbols), _listed(kinds)
    for symbol in symbols or ():
        check_symbol(symbol)
    for kind in kinds or ():
        if kind not in KINDS:
            raise InputError(f"unknown kind of signal {kind!r}: choose from {', '.join(KINDS)}")
    if symbols is None:
        # Never the empty prefix, which would match the inboxes of others.
        topics = [f"{kind}|" for kind in (KINDS if kinds is None else kinds)]
    else:
        topics = [f"{kind}|{symbol}|" for kind in kinds or KINDS if kind != "status" for symbol in symbols]
        topics += ["status|"] if "status" in (kinds or ()) else []
    return Subscription(address, [topic.encode() for topic in topics], on_lost, timeout_s, key)


def _listed(names: Iterable[str] | None) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else list(names)
