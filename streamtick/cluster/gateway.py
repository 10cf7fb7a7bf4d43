"""The gateway has the two sockets of ``run``. It routes ticks to the shards and publishes their signals."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import zmq

from streamtick.cluster import fencing
from streamtick.cluster.book_journal import BookJournal
from streamtick.cluster.books import ClusterBooks, polls
from streamtick.cluster.deduplication import Deduplicator
from streamtick.cluster.layout import OF_RUN, ClusterDirectory
from streamtick.cluster.ledger import Ledger
from streamtick.cluster.link import Done, Link, Part, Place
from streamtick.cluster.messages import ShardSpec
from streamtick.cluster.receipts import Receipt, Receipts
from streamtick.cluster.resharding import reshard
from streamtick.cluster.routing import Router
from streamtick.cluster.stats import ClusterStats
from streamtick.config import Config
from streamtick.errors import InputError
from streamtick.runtime.settings import release
from streamtick.service.agenda import Agenda, Announcements
from streamtick.service.answers import dated_what_if
from streamtick.service.heartbeat import Heartbeat
from streamtick.service.interface import Service
from streamtick.signals import Signal, message_of
from streamtick.store.directory import Durability
from streamtick.wire.access import OPEN_TO_LOOPBACK, Access
from streamtick.wire.ingress import Arrival, Ingress, Peer
from streamtick.wire.limits import DEFAULT_LIMITS, Limits
from streamtick.wire.protocol import Ack, Packed, Reply
from streamtick.wire.publisher import OnAlert, Publisher
from streamtick.wire.sockets import Socket

log = logging.getLogger(__name__)

MOST_WAITING_BYTES = 2**28
"""Of ticks that no shard has journalled yet. Beyond it nothing is read, so that senders are held back."""

_BYTES_PER_RECEIPT = 500
_IDLE_MS = 50
_STOPPING_S = 50.0


class Gateway(Service):
    """One thread does it all: read, split, pass on, publish what comes back, acknowledge."""

    stats: ClusterStats

    def __init__(
        self,
        ingress: Ingress,
        publisher: Publisher,
        links: Sequence[Link],
        ledger: Ledger,
        directory: ClusterDirectory,
        books: ClusterBooks,
        config: Config,
    ) -> None:
        self.books, self._read_at = books, time.perf_counter()
        self.ingress, self.publisher, self.links = ingress, publisher, links
        self._ledger, self._directory = ledger, directory
        self._router, self._receipts = Router(len(links)), Receipts()
        self._deduplicator = Deduplicator([], {})
        self.stats = ClusterStats(links, self._router.owners, ledger, directory)
        self._announcements = Announcements()
        agenda = Agenda(config, self._announcements.after)
        self.heartbeat = Heartbeat(self.stats.totals, publisher, agenda, ingress, ledger, self.stats.queued_s)
        self._what_if = partial(dated_what_if, books.what_if, self.heartbeat.status)
        self._reported_fault: str | None = None
        self._removed: list[str] = []

    def start(self, unpublished: list[Signal]) -> None:
        """Wait for every shard, since only together do they know what a resent batch still needs."""
        while not all(link.introduction for link in self.links):
            for link in self.links:
                link.revive()
            self._read_shards(self._wait([]))
        introductions = [link.introduction for link in self.links if link.introduction]
        generations = [*self._directory.layout().unsettled, [each.sources for each in introductions]]
        self._deduplicator = Deduplicator(generations, self._ledger.sources)
        for link, each in zip(self.links, introductions, strict=True):
            self._router.owners.update(dict.fromkeys(each.symbols, link.number))
            self.publisher.remember(each.latest)
            unpublished += each.unpublished
            self.books.hear(link.number, each.readings)
            self.books.now = max(self.books.now, *(signal.ts for signal in each.latest), 0)
            link.introduction = None
        state = self.books.journal.state
        self.publisher.remember([*state.latest, *state.books.alerts])
        unpublished += self.books.journal.unpublished
        self._advance_books()
        self.ingress.resume(self._deduplicator.sources, self._router.owners)
        self.publisher.resend(unpublished)

    def turn(self) -> None:
        waiting = sum(link.waiting_bytes for link in self.links) + _BYTES_PER_RECEIPT * len(self._receipts)
        has_capacity = waiting < MOST_WAITING_BYTES
        sockets = [self.publisher.socket, *([self.ingress.socket] if has_capacity else [])]
        is_welcoming = self.publisher.is_welcoming
        readable = self._wait(sockets, is_busy=is_welcoming)
        if is_welcoming or self.publisher.socket in readable:
            self.publisher.welcome()
        if self.ingress.socket in readable:
            self._read_senders()
        self._read_shards(readable)
        for link in self.links:
            link.revive()
            link.send()
        self._forget_removed()
        self._acknowledge()
        self.ingress.answer_questions(self._what_if)
        self.heartbeat.beat_if_due()

    def stop(self) -> None:
        """Let each shard that can finish what was read, and write a checkpoint."""
        deadline = time.monotonic() + _STOPPING_S
        while time.monotonic() < deadline and not all(link.has_stopped or link.fault for link in self.links):
            for link in self.links:
                link.send(stopping=True)
            self._read_shards(self._wait([]), is_stopping=True)
            self._acknowledge()
        for link in self.links:
            if not link.has_stopped:
                cause = link.fault or f"it has not answered within {_STOPPING_S:g} s"
                log.warning("shard %d has not written its last checkpoint: %s", link.number, cause)

    def _wait(self, sockets: list[Socket], *, is_busy: bool = False) -> dict[Socket, int]:
        sockets += [socket for link in self.links for socket in link.sockets]
        poller = zmq.Poller()
        for socket in sockets:
            poller.register(socket, zmq.POLLIN)
        if not sockets:
            time.sleep(_IDLE_MS / 1000)
        return dict(poller.poll(0 if is_busy else _IDLE_MS))

    def _read_senders(self) -> None:
        read_at = time.perf_counter()
        for arrival in self.ingress.receive_each():
            self._pass_on(arrival, read_at)
        for peer, reply in self.ingress.take_replies():
            if not (isinstance(reply, Ack) and self._receipts.hold(peer, reply)):
                self.ingress.answer(peer, reply)

    def _pass_on(self, arrival: Arrival, read_at: float) -> None:
        self._announcements.take(arrival.ticks)
        (woven, requests), receipt = self.books.weave(arrival.ticks), None
        if origin := arrival.origin:
            parts = self._deduplicator.split(self._router, woven, origin.source, origin.seq)
            for shard in {*range(len(self.links))} - parts.keys() if requests else ():
                if asked := self.books.unanswered(requests, shard):  # it had the ticks before a restart
                    parts[shard] = polls(asked)
            receipt = Receipt(origin.source, arrival.progress, isinstance(origin, Packed), len(parts))
        else:
            parts = self._router.split(woven)
        self.books.expect(requests, receipt)
        if receipt:
            self._receipts.add(receipt)
        for shard, ticks in parts.items():
            self.links[shard].add(Part(ticks, receipt, read_at))

    def _read_shards(self, readable: dict[Socket, int], *, is_stopping: bool = False) -> None:
        for link in self.links:
            if (done := link.receive(readable)) is not None:
                self._publish(done)
                self.books.hear(link.number, done.readings)
                self._advance_books()  # before the next turn, which tells the shard that this one is safe
                link.send(stopping=is_stopping)
        self._advance_books()

    def _advance_books(self) -> None:
        signals, receipts = self.books.advance()
        if signals:
            self._publish(Done([], list(map(message_of, signals)), []))
        for receipt in receipts:
            self._receipts.note_journalled(receipt)

    def _publish(self, done: Done) -> None:
        self.publisher.forward(done.messages)
        if done.parts:  # a book's signals follow from the last ticks that a shard took
            self._read_at = done.parts[0].read_at
        if self.observer and done.messages:
            self.observer(done, time.perf_counter() - self._read_at)
        for part in done.parts:
            if part.receipt:
                self._receipts.note_journalled(part.receipt)

    def _forget_removed(self) -> None:
        """Each once its shard has caught up, and has published its last signals, unless it is back."""
        waiting, self._removed = self._removed + self.ingress.take_removed(), []
        for symbol in waiting:
            if (shard := self._router.owners.get(symbol)) is not None and self.links[shard].waiting_bytes:
                self._removed.append(symbol)
            elif all(getattr(each, "state", "stale") == "stale" for each in self.publisher.latest([symbol])):
                self.publisher.forget(symbol)
                self._router.forget(symbol)

    def _acknowledge(self) -> None:
        receipts = self._receipts
        replies: list[tuple[Peer, Reply]] = []
        if (due := receipts.due()) and self._ledger.record(due):
            replies += receipts.settle(due)
        replies += receipts.overdue()
        fault = self.stats.disk_fault or self.books.fault
        if fault != self._reported_fault and (receipts or not fault):
            self._reported_fault = fault
            replies += receipts.delay_notices(f"the engine {fault}") if fault else ()
        for peer, reply in replies:
            self.ingress.answer(peer, reply)


@contextlib.contextmanager
def open_gateway(
    config: Config,
    ticks: str,
    publish: str,
    *,
    shards: int,
    durability: Durability,
    placement: AbstractContextManager[Place],
    access: Access = OPEN_TO_LOOPBACK,
    limits: Limits = DEFAULT_LIMITS,
    on_alert: OnAlert = None,
) -> Iterator[Gateway]:
    """Bind both addresses and start the shards. Leaving the block in good order writes their checkpoints.

    Args:
        shards: How many. The instruments are moved if the state has another number.
        durability: Where the state is kept, and each shard's settings. Every turn is flushed, whatever they
            say, since what is in the memory of a dead machine is of no use to the next.
        placement: Starts shards. It is entered only once the addresses and the directory are ours.
        access: Who may connect.
        limits: What senders may ask of all the shards together.
        on_alert: Given each alert that is published, encoded. It must not wait.
    """
    with contextlib.ExitStack() as stack:
        directory = ClusterDirectory(durability.path.absolute())
        stack.enter_context(directory.locked())
        ingress = stack.enter_context(Ingress(ticks, access=access, limits=limits))
        publisher = stack.enter_context(Publisher(publish, access=access, on_alert=on_alert))
        place = stack.enter_context(placement)
        try:
            ledger = stack.enter_context(contextlib.closing(_open_ledger(directory, limits)))
            directory.tidy(durability.retain_bytes * shards)
            journal = BookJournal(directory.books, ledger.term, config, durability.retain_bytes)
            stack.callback(journal.close)
            unpublished = reshard(directory, ledger, journal, config, shards)
        except OSError as error:
            where = f" ({error.filename})" if error.filename else ""
            raise InputError(f"cannot keep the state in {directory.path}: {error.strerror}{where}") from None
        public, secret = zmq.curve_keypair()
        links = []
        for number, folder in enumerate(directory.shard_folders(directory.layout().generations[-1])):
            own = replace(durability, path=folder, sync_s=0.0)
            spec = ShardSpec(fencing.Term(ledger.term), release(), config, own, limits.sources, public, None)
            links.append(stack.enter_context(contextlib.closing(Link(number, spec, secret, place))))
        books = ClusterBooks(journal, config, shards)
        gateway = Gateway(ingress, publisher, links, ledger, directory, books, config)
        gateway.start(unpublished)
        yield gateway
        gateway.stop()


def _open_ledger(directory: ClusterDirectory, limits: Limits) -> Ledger:
    folder = directory.ledger
    if directory.layout().generations == [OF_RUN] and not (folder.exists() and fencing.latest_term(folder)):
        fencing.create(folder)
    return Ledger(folder, limits.sources)
