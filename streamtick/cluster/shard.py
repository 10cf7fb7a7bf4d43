"""One shard: the engine, journal, checkpoints and recovery of ``run``, answering to the front door."""

from __future__ import annotations

import contextlib
import gc
import itertools
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor

import msgspec
import numpy as np
import zmq

from streamtick.cluster.fencing import Tenure, take_over
from streamtick.cluster.logs import Line
from streamtick.cluster.messages import Charter, Contact, Introduction, Report, Standing, Turn
from streamtick.engine.output.batch import SignalBatch
from streamtick.errors import InputError
from streamtick.service.engines import in_slices, log_refusals, total_counts
from streamtick.service.keeper import Keeper
from streamtick.service.recovery import recover
from streamtick.service.settings import release
from streamtick.store.entries import Sources, TurnId, advance
from streamtick.ticks import RECORD, TickBatch
from streamtick.wire.access import admit_only
from streamtick.wire.sockets import Socket, bind, close_socket, open_socket

_IDLE_MS = 100
_COPYING_MS = 1
_RETRY_S = 0.2
_BETWEEN_STANDINGS_S = 0.2
_SIGNALS_PER_FRAME = 4_096  # the link shows that it is alive between frames

_decode_turn = msgspec.msgpack.Decoder(Turn).decode
_encode = msgspec.msgpack.Encoder().encode


class Shard:
    """It listens from the start, for the front door's key alone. Call `serve` next."""

    def __init__(self, charter: Charter, host: str) -> None:
        if charter.release != release():
            raise InputError(f"{host} has streamtick {release()}, and the front door has {charter.release}")
        self._charter, self._host = charter, host
        public, secret = zmq.curve_keypair()
        self._socket = open_socket(zmq.DEALER, {})
        admit_only(self._socket, secret, charter.door_key.__eq__, "the front door")
        address = f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*"
        self.contact = Contact(bind(self._socket, address, "the front door"), public)

    def serve(
        self,
        executor: Executor | None,
        log: Callable[[], list[Line]] = list,
        until: Callable[[], bool] = lambda: False,
    ) -> None:
        """Take the state over, and answer turns up to the last. Raises `Fenced` once it has a successor."""
        folder = self._charter.durability.path
        try:
            if not folder.is_dir():
                raise InputError(f"{self._host} has no {folder}: every machine needs the state at one path")
            tenure = take_over(folder, self._charter.term)
            with (
                tenure.explaining(),
                contextlib.closing(_Work(self._charter, tenure, self._socket, log, until)) as work,
            ):
                work.serve(executor)
        except OSError as error:
            raise InputError(f"cannot keep the state in {folder}: {error.strerror}") from None

    def close(self) -> None:
        close_socket(self._socket)


class _Work:
    def __init__(
        self,
        charter: Charter,
        tenure: Tenure,
        socket: Socket,
        log: Callable[[], list[Line]],
        until: Callable[[], bool],
    ) -> None:
        self._charter, self._tenure, self._socket, self._log, self._until = (
            charter,
            tenure,
            socket,
            log,
            until,
        )
        tenure.check_format()
        self._recovered = recovered = recover(tenure, charter.config)
        if recovered.journal.position < (charter.position or 0):
            raise InputError(
                f"the journal in {tenure.path} ends at entry {recovered.journal.position}, though entry "
                f"{charter.position} was flushed: the storage has lost it, or is not shared"
            )
        tenure.prune(charter.durability.retain_bytes)
        self._engine, self._latest = recovered.engine, recovered.latest
        self._sources: Sources = {}
        advance(self._sources, recovered.sources, charter.most_sources)
        self._keeper = Keeper(tenure, charter.durability, recovered, self._sources.copy, self._latest.of)
        self._standing_due_at = 0.0

    def serve(self, executor: Executor | None) -> None:
        keeper = self._keeper
        keeper.journal.sync()
        if executor:
            self._engine.ask_again(executor)
        gc.freeze()  # or a full collection stops the ticks, to visit all that the compiler has made
        self._report(None, introduction=self._introduce() if self._charter.position is None else None)
        # No checkpoint may pass a turn whose report the front door may lack: it could not be made again.
        is_owing, spare_s = True, 0.0
        while not self._until():
            has_turn = self._socket.poll(_COPYING_MS if keeper.is_copying and not is_owing else _IDLE_MS)
            self._tenure.check()
            if not has_turn:
                if not is_owing:
                    keeper.step()
                continue
            head, body = self._socket.recv_multipart(copy=False)
            turn = _decode_turn(head.buffer)
            if turn.id == self._recovered.last_turn:
                self._report(turn.id, self._recovered.last_signals)
            elif turn.is_last:
                keeper.checkpoint()
                self._send(
                    Report(
                        turn.id,
                        keeper.journal.position,
                        self._standing(total_counts(self._engine)),
                        self._log(),
                    )
                )
                return
            else:
                keeper.step(spare_s)
                began = time.perf_counter()
                records = np.frombuffer(body.buffer, np.uint8).copy().view(RECORD)  # the copy aligns them
                is_owing = self._take(turn, TickBatch(turn.symbols, records))
                spare_s = time.perf_counter() - began

    def close(self) -> None:
        self._keeper.close()

    def _introduce(self) -> Introduction:
        latest = [*self._latest, *self._engine.alerts]
        return Introduction(self._engine.symbols, self._sources, latest, self._recovered.unpublished)

    def _take(self, turn: Turn, batch: TickBatch) -> bool:
        """True if it came to an entry in the journal."""
        keeper, fits = self._keeper, self._engine.finished_fits()
        position = keeper.journal.position
        while not keeper.record(batch, fits, turn.sources, turn=turn.id):
            self._report(None)
            if self._until():
                return True
            time.sleep(_RETRY_S)
        advance(self._sources, turn.sources, self._charter.most_sources)
        began = time.perf_counter()
        slices = list(in_slices(self._engine, batch, fits)) if len(batch) or fits else []
        for signals in slices:
            log_refusals(signals)
        self._report(turn.id, slices)
        keeper.work_s += time.perf_counter() - began if slices else 0.0
        return keeper.journal.position > position

    def _report(
        self,
        turn: TurnId | None,
        slices: Iterable[SignalBatch] = (),
        introduction: Introduction | None = None,
    ) -> None:
        frames, refits = [], []
        for signals in slices:
            refits += signals.refits
            messages = signals.encoded()
            while some := list(itertools.islice(messages, _SIGNALS_PER_FRAME)):
                self._latest.add_messages(some)
                frames.append(_encode(some))
        keeper, engine, standing = self._keeper, self._engine, None
        if keeper.fault or time.monotonic() >= self._standing_due_at:
            self._standing_due_at = 0.0 if keeper.fault else time.monotonic() + _BETWEEN_STANDINGS_S
            standing = self._standing({"ticks": engine.ticks, **engine.drops})
        self._send(Report(turn, keeper.journal.position, standing, self._log(), refits, introduction), frames)

    def _standing(self, counts: dict[str, int]) -> Standing:
        keeper = self._keeper
        return Standing(
            counts, keeper.fault, keeper.journal_bytes, keeper.checkpoints, keeper.failed_checkpoints
        )

    def _send(self, report: Report, frames: Iterable[bytes] = ()) -> None:
        self._tenure.check()  # after the flush, so a successor has all that is reported
        while not (self._socket.poll(_IDLE_MS, zmq.POLLOUT) or self._until()):
            self._tenure.check()
        with contextlib.suppress(zmq.Again):  # the front door has hung up
            self._socket.send_multipart([_encode(report), *frames], zmq.NOBLOCK)
