"""A sender delivers batches of ticks to an engine, and sends again what has not been acknowledged."""

import contextlib
import logging
import socket as os_socket
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any, Self

import msgspec
import zmq

from streamtick.tally import Tally
from streamtick.ticks import Gap, TickBatch, TickMessage, instruments_in
from streamtick.wire.addresses import TICKS_ADDRESS
from streamtick.wire.backlog import BACKLOG_LIMIT, Backlog, declarations
from streamtick.wire.handshake import Handshake, Key, load
from streamtick.wire.protocol import Ack, Error, Held, Packed, Reply, within_limits
from streamtick.wire.sockets import NO_WAITING, close_socket, connect, is_readable, open_socket, send_frame

log = logging.getLogger(__name__)

_decode_reply = msgspec.msgpack.Decoder(Reply).decode
_encode_into = msgspec.msgpack.Encoder().encode_into
_IN, _OUT = int(zmq.POLLIN), int(zmq.POLLOUT)
_LONGEST_NAME = 64
_MOST_HELD = 100_000  # batches


class Sender:
    """Sends ticks or positions to a running engine, each once and in order, even if it is slow or restarting.

    Use it in a ``with`` block, and give `send` batches from `TickBatch.from_messages`.
    A thread of its own works the socket, so resending goes on while the feed is quiet.

    Args:
        address: The engine's tick address.
        name: Shown in the engine's status, with a suffix that is new for every sender.
        window: How many batches may be unacknowledged before `send` waits.
        patience_s: How long to wait for an acknowledgement before sending again.
        buffer: How many more ticks `offer` may hold while the window is full. As many again may go beyond
            the window while a cluster waits for one of its shards, so that the others keep flowing.
        key: The file of this sender's key, for an engine that runs with keys.
    """

    def __init__(
        self,
        address: str = TICKS_ADDRESS,
        *,
        name: str = "sender",
        window: int = 16,
        patience_s: float = 1.0,
        buffer: int = BACKLOG_LIMIT,
        key: Key = None,
    ) -> None:
        key = load(key)
        self._backlog = Backlog(buffer)  # empty unless the window is full
        # IMMEDIATE: nothing queues inside ZeroMQ while there is no engine.
        self._socket = open_socket(zmq.DEALER, {zmq.IMMEDIATE: 1, zmq.SNDHWM: 2 * window})
        self._handshake = Handshake(self._socket, key)
        self.address = connect(self._socket, address)
        self._name, self._window, self._patience_s = name[:_LONGEST_NAME], window, patience_s
        self._most_held_records = buffer
        self._changed = threading.Condition()
        self._unacknowledged: deque[TickBatch] = deque()
        self._declared: dict[tuple[int, str], TickMessage] = {}
        self._symbols: dict[str, None] = {}
        self._frame = bytearray()  # reused, since fresh memory costs more than ZeroMQ's copy of it
        self._last_table: tuple[str, ...] = ()
        self._refusals = Tally(log, "messages that the engine refused")
        self._failure: OSError | None = None
        self._start_afresh()
        self._progress_at = time.monotonic()
        self._reported_silence = False
        self._closed = False
        self._wakeup_reader, self._wakeup_writer = os_socket.socketpair()
        self._wakeup_writer.setblocking(False)
        self._thread = threading.Thread(target=self._work, name="streamtick-sender", daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        """How many ticks have overflowed the buffer."""
        return self._backlog.dropped.total

    @property
    def refused(self) -> int:
        """How many messages the engine has turned down."""
        return self._refusals.total

    def send(self, batch: TickBatch, timeout_s: float | None = None) -> bool:
        """Queue a batch, which must not change afterwards. False if the window stayed full too long."""
        if not len(batch):
            return True
        with self._changed:
            if not self._wait_until(self._has_capacity, timeout_s):
                return False
            self._enter_window(batch)
        self._wake()
        return True

    def offer(self, batch: TickBatch) -> None:
        """Queue a batch without ever waiting. Past the buffer's bound, the oldest ticks become a gap."""
        if len(batch):
            with self._changed:
                self._check_open()
                self._backlog.add(batch)
                self._refill_window()
            self._wake()

    def flush(self, timeout_s: float | None = None) -> bool:
        """Wait until the engine has acknowledged everything. False if it has not in time."""
        with self._changed:
            return self._wait_until(lambda: not self._unacknowledged, timeout_s)

    def close(self) -> None:
        """Stop at once. Leaving a ``with`` block normally flushes first."""
        self._closed = True
        self._wake()
        self._thread.join()
        self._backlog.dropped.report()
        self._refusals.report()
        self._wakeup_reader.close()
        self._wakeup_writer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None and not self._closed:
                self.flush()
        finally:
            self.close()

    def _has_capacity(self) -> bool:
        return len(self._unacknowledged) - self._held < self._window

    def _wait_until(self, condition: Callable[[], bool], timeout_s: float | None) -> bool:
        done = self._changed.wait_for(lambda: self._closed or condition(), timeout_s)
        self._check_open()
        return done

    def _check_open(self) -> None:
        if self._closed:
            raise self._failure or ConnectionError(f"the sender to {self.address} is closed")

    def _enter_window(self, batch: TickBatch) -> None:
        if not self._unacknowledged:
            self._progress_at = time.monotonic()
        self._unacknowledged.extend(within_limits(batch))

    def _refill_window(self) -> None:
        while self._backlog and self._has_capacity():
            self._enter_window(self._backlog.take())

    def _wake(self) -> None:
        with contextlib.suppress(OSError):  # already woken, or closed
            self._wakeup_writer.send(b"!")

    def _start_afresh(self) -> None:
        self._source = f"{self._name}-{uuid.uuid4().hex[:12]}"
        self._acknowledged = self._rewound_to = 0
        self._rewind()
        # The engine may have kept some of what it acknowledged, and must treat the rest as a gap.
        opening: list[TickMessage] = [Gap(each, 0) for each in self._symbols]
        opening += self._declared.values()
        self._unacknowledged.extendleft(reversed(list(within_limits(TickBatch.from_messages(opening)))))

    def _rewind(self) -> None:
        self._sent = self._acknowledged
        self._held = self._held_records = 0  # of the unacknowledged, those that are outside the window

    def _work(self) -> None:
        wakeup = self._wakeup_reader.fileno()
        try:
            while not self._closed:
                self._handshake.check(self.address)
                with self._changed:
                    self._read_replies()
                    self._check_patience()
                    all_sent = self._send_waiting()
                awaited: list[Any] = [(wakeup, _IN), (self._socket, _IN if all_sent else _IN | _OUT)]
                ready: list[Any] = zmq.zmq_poll(awaited, int(250 * self._patience_s))
                if wakeup in dict(ready):
                    self._wakeup_reader.recv(4096)
        except ConnectionRefusedError as error:
            self._failure = error
        finally:
            close_socket(self._socket)
            with self._changed:
                self._closed = True
                self._changed.notify_all()

    def _send_waiting(self) -> bool:
        end = min(len(self._unacknowledged), self._held + self._window)
        while (position := self._sent - self._acknowledged) < end:
            packed = Packed.of(self._source, self._sent + 1, self._unacknowledged[position])
            _encode_into(packed, self._frame)
            try:
                send_frame(self._socket, self._frame, NO_WAITING)
            except zmq.Again:
                return False
            self._sent += 1
        return True

    def _check_patience(self) -> None:
        if self._unacknowledged and time.monotonic() - self._progress_at > self._patience_s:
            if not self._reported_silence:
                log.warning("waiting for an engine at %s", self.address)
            self._reported_silence = True
            self._progress_at = time.monotonic()
            self._rewind()

    def _read_replies(self) -> None:
        while is_readable(self._socket):
            try:
                reply = _decode_reply(self._socket.recv())
            except msgspec.MsgspecError:
                continue  # a kind of reply from a later version
            if reply.source not in (None, self._source):
                continue  # to the name that we had before a restart
            if isinstance(reply, Ack):
                self._take_ack(reply.seq)
            elif isinstance(reply, Held):
                self._take_held(reply.seq)
            elif reply.index is not None:
                self._refusals.add(1, reply.message)
            elif reply.expected is None:
                self._take_error(reply)
            elif reply.expected <= self._acknowledged:
                log.warning("the engine at %s has restarted; resending what is unacknowledged", self.address)
                self._start_afresh()
            elif reply.expected != self._rewound_to:  # once, though every batch in flight gets this reply
                self._rewound_to = reply.expected
                self._rewind()

    def _take_error(self, reply: Error) -> None:
        if reply.count:
            self._refusals.add(reply.count, reply.message)
        else:
            log.warning("from %s: %s", self.address, reply.message)

    def _take_held(self, seq: int) -> None:
        most = min(seq - self._acknowledged, len(self._unacknowledged), _MOST_HELD)
        while self._held < most and self._held_records < self._most_held_records:
            self._held_records += len(self._unacknowledged[self._held])
            self._held += 1
        self._sent = max(self._sent, self._acknowledged + self._held)
        self._refill_window()
        self._progress_at = time.monotonic()
        self._changed.notify_all()

    def _take_ack(self, seq: int) -> None:
        while self._acknowledged < seq and self._unacknowledged:
            batch = self._unacknowledged.popleft()
            self._acknowledged += 1
            if self._held:
                self._held, self._held_records = self._held - 1, self._held_records - len(batch)
            if batch.symbols != self._last_table:
                self._last_table = batch.symbols
                self._symbols.update(dict.fromkeys(instruments_in(batch.symbols)))
            self._declared.update(declarations(batch))
        self._sent = max(self._sent, self._acknowledged)
        self._refill_window()
        self._backlog.dropped.report_if_due()
        self._progress_at = time.monotonic()
        if self._reported_silence:
            log.info("the engine at %s is answering", self.address)
            self._reported_silence = False
        self._changed.notify_all()
