"""The ingress is the engine's ROUTER socket. It takes ticks, and answers their senders."""

import heapq
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import zmq

from streamtick.errors import InputError
from streamtick.signals import FeedStatus, WhatIf
from streamtick.ticks import NAME_LENGTH, QUOTE, SECOND, Clock, Quote, TickBatch, TickMessage, Trade
from streamtick.wire.access import OPEN_TO_LOOPBACK, Access
from streamtick.wire.certificates import SENDERS
from streamtick.wire.decoding import UNREADABLE, Encoding, encoding_of, explain
from streamtick.wire.limits import (
    BATCH_LENGTH,
    DEFAULT_LIMITS,
    ERRORS_PER_BATCH,
    FRAME_BYTES,
    FRAMES_QUEUED,
    Limits,
)
from streamtick.wire.protocol import Ack, Batch, Error, Packed, Question, Reply
from streamtick.wire.sockets import MORE, Endpoint, bind, open_socket, read_routed, send_frame
from streamtick.wire.sources import Progress, Source, Sources
from streamtick.wire.validation import Validator

log = logging.getLogger(__name__)

# One turn is bounded, so that a flood cannot starve the heartbeat or the acknowledgements.
_FRAMES_PER_TURN = 1_000
BYTES_PER_TURN = 2**21
_WORTH_COPYING = 2**14  # bytes of a frame
_SECONDS_BETWEEN_WARNINGS = 1.0
_OPTIONS: dict[int, int] = {zmq.SNDHWM: 100_000, zmq.RCVHWM: FRAMES_QUEUED, zmq.MAXMSGSIZE: 2 * FRAME_BYTES}
_TOO_LONG = f"a batch may have {BATCH_LENGTH:,} messages or records"


@dataclass(frozen=True)
class Peer:
    route: tuple[bytes, ...]
    encoding: Encoding


class Arrival(NamedTuple):
    """The ticks of one accepted batch or, with no origin, of single messages."""

    ticks: TickBatch
    origin: Batch | Packed | None
    progress: Progress
    """How far its source has come, counting these ticks."""


class Ingress(Endpoint):
    """Call `receive`, apply the ticks that it returns, then call `acknowledge`.

    Attributes:
        last_tick_at: When a trade or a quote last came, on the monotonic clock.
    """

    def __init__(
        self, address: str, *, access: Access = OPEN_TO_LOOPBACK, limits: Limits = DEFAULT_LIMITS
    ) -> None:
        access.check(address, "ticks")
        self.socket = open_socket(zmq.ROUTER, _OPTIONS)
        access.guard(self.socket, SENDERS)
        self.address = bind(self.socket, address, "ticks")
        self.bad_messages = 0
        self.lag_s: float | None = None
        self.last_tick_at: float | None = None
        self._sources, self._validator = Sources(limits), Validator(limits)
        self._replies: list[tuple[Peer, Ack | Error]] = []
        self._questions: list[tuple[Peer, Question]] = []
        self._arrivals: list[Arrival] = []
        self._loose: list[TickMessage] = []
        self._warned_at = -_SECONDS_BETWEEN_WARNINGS

    def receive(self, enough_bytes: int = BYTES_PER_TURN) -> TickBatch:
        """What has arrived, as one batch, but no more messages once it has enough. Never waits."""
        return TickBatch.concatenate([arrival.ticks for arrival in self.receive_each(enough_bytes)])

    def receive_each(self, enough_bytes: int = BYTES_PER_TURN) -> list[Arrival]:
        """Do as `receive` does, but keep the batches apart."""
        self._sources.start_turn()
        size = 0
        for _ in range(_FRAMES_PER_TURN):
            if (message := read_routed(self.socket)) is None:
                break
            identity, frames = message
            route = (identity, b"") if len(frames) > 1 and not frames[0] else (identity,)
            for frame in frames[len(route) - 1 :]:
                self._take(route, frame.buffer if len(frame) > _WORTH_COPYING else frame.bytes)
                size += len(frame)
            if size >= enough_bytes:
                break
        self._pack_loose()
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def acknowledge(self) -> None:
        """Answer what `receive` took, in order."""
        for peer, reply in self.take_replies():
            self.answer(peer, reply)

    def take_replies(self) -> list[tuple[Peer, Ack | Error]]:
        """What `acknowledge` would send, for a caller that will `answer` each in its own time."""
        replies, self._replies = self._replies, []
        return replies

    def answer(self, peer: Peer, reply: Reply | WhatIf) -> None:
        encoded = peer.encoding.encode(reply)
        for frame in peer.route:
            send_frame(self.socket, frame, MORE)
        send_frame(self.socket, encoded)

    def answer_questions(self, what_if: Callable[..., WhatIf]) -> None:
        """Answer the questions about books that `receive` took."""
        questions, self._questions = self._questions, []
        for peer, question in questions:
            try:
                self.answer(peer, what_if(question.trades, question.shocks, book=question.book))
            except InputError as error:
                self.answer(peer, Error(explain(error)))

    def explain_delay(self, cause: str) -> None:
        """Tell those who wait for an acknowledgement why it is not coming yet."""
        for peer, reply in self._replies:
            if isinstance(reply, Ack):
                self.answer(peer, reply.delayed(cause))

    def take_removed(self) -> list[str]:
        return self._validator.take_removed()

    def feeds(self) -> tuple[FeedStatus, ...]:
        """Who has sent anything lately, and how long ago their last tick came."""
        return self._sources.feeds()

    def progress(self) -> dict[str, Progress]:
        """The progress of the sources whose batches the last `receive` accepted."""
        return self._sources.progress(of_all=False)

    def sources(self) -> dict[str, Progress]:
        return self._sources.progress(of_all=True)

    def resume(self, sources: Mapping[str, Progress], symbols: Iterable[str]) -> None:
        """Carry on from an earlier engine's `sources`, and count its instruments towards the limit."""
        self._sources.resume(sources)
        self._validator.admit(symbols)

    def _take(self, route: tuple[bytes, ...], frame: bytes | memoryview) -> None:
        encoding = encoding_of(frame)
        try:
            message = encoding.decode_frame(frame)
            if isinstance(message, Question):
                self._questions.append((Peer(route, encoding), message))
                return
            if not isinstance(message, (Batch, Packed)):
                self._validator.check(message)
                self._loose.append(message)
                return
        except UNREADABLE as error:
            self._refuse(Peer(route, encoding), encoding.refusal(bytes(frame), error))
            return
        self._take_batch(Peer(route, encoding), message)

    def _take_batch(self, peer: Peer, batch: Batch | Packed) -> None:
        name, seq = batch.source, batch.seq
        echo = name[: NAME_LENGTH + 1]
        known = self._sources.get(name)
        # Holding our own senders to 1 is how they learn that the engine has restarted.
        expected = known.seq + 1 if known else 1 if isinstance(batch, Packed) else seq
        if seq > expected or (known and seq < known.first):
            fault = "skips ahead" if seq > expected else "is from before the first that was accepted"
            problem = f"batch {seq} from {echo!r} {fault}: expected seq {expected}"
            self._replies.append((peer, Error(problem, echo, seq, expected=expected)))
            return
        if seq == expected:
            is_sound = False
            try:
                if batch.length() > BATCH_LENGTH:
                    raise InputError(_TOO_LONG)
                is_sound = len(name) <= NAME_LENGTH
                source = self._sources.advance(name, seq)
            except InputError as error:
                self._refuse(peer, Error(explain(error), echo, seq, permanent=not is_sound))
                return
            if isinstance(batch, Packed):
                ticks, faults = batch.unpack()
                ticks = self._validator.valid_records(ticks, faults)
            else:
                ticks, faults = self._decode(peer.encoding, batch)
            self._report(peer, batch, faults)
            self._pack_loose()
            (found,) = (ticks.records["kind"] <= QUOTE).nonzero()
            if len(found):
                self._count(source, len(found), int(ticks.records["ts"][found[-1]]))
            self._arrivals.append(Arrival(ticks, batch, source.progress))
        self._replies.append((peer, Ack(name, seq)))

    def _decode(self, encoding: Encoding, batch: Batch) -> tuple[TickBatch, dict[int, str]]:
        messages, faults, records = [], {}, 0
        for index, raw in enumerate(batch.messages):
            try:
                message = encoding.decode_message(raw)
                records += len(message.symbols or [None]) if isinstance(message, Clock) else 1
                if records > BATCH_LENGTH:
                    raise InputError(_TOO_LONG)
                self._validator.check(message)
                messages.append(message)
            except UNREADABLE as error:
                faults[index] = explain(error)
        return TickBatch.from_messages(messages), faults

    def _report(self, peer: Peer, batch: Batch | Packed, faults: dict[int, str]) -> None:
        for index in heapq.nsmallest(ERRORS_PER_BATCH, faults) if faults else ():
            self._refuse(peer, Error(faults[index], batch.source, batch.seq, index))
        if (more := len(faults) - ERRORS_PER_BATCH) > 0:
            self.bad_messages += more
            problem = f"{more:,} more in this batch, the last because {faults[max(faults)]}"
            self._replies.append((peer, Error(problem, batch.source, batch.seq, count=more)))

    def _pack_loose(self) -> None:
        if self._loose:
            source = self._sources.unbatched
            if times := [each.ts for each in self._loose if isinstance(each, (Trade, Quote))]:
                self._count(source, len(times), times[-1])
            self._arrivals.append(Arrival(TickBatch.from_messages(self._loose), None, source.progress))
            source.heard_at, source.is_listed = time.monotonic(), source.ticks > 0
            self._loose.clear()

    def _count(self, source: Source, ticks: int, last_ts: int) -> None:
        source.ticks += ticks
        source.last_tick_at = self.last_tick_at = time.monotonic()
        self.lag_s = (time.time_ns() - last_ts) / SECOND

    def _refuse(self, peer: Peer, error: Error) -> None:
        self.bad_messages += 1
        self._replies.append((peer, error))
        if time.monotonic() - self._warned_at >= _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = time.monotonic()
            log.warning("refused a message (%d so far): %s", self.bad_messages, error.message)
