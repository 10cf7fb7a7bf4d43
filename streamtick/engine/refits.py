"""Re-estimate filters in the background: hand their windows to an executor, and swap in the results."""

from __future__ import annotations

import zlib
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Any

from streamtick.config import Config, nanoseconds
from streamtick.engine import migrations
from streamtick.engine.filters.base import FilterState, Job, Outcome
from streamtick.engine.filters.loaded import FILTER_CODE
from streamtick.engine.fitting import refit
from streamtick.engine.memory import Memory
from streamtick.engine.state.layout import NEVER, assign
from streamtick.signals import RefitSignal
from streamtick.ticks import SECOND

_BARS_PER_BAR_OF_DELAY = 20


class InlineExecutor(Executor):
    """Runs each task at once in the caller's process, so that a plain script needs no main guard."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


class IdleExecutor(Executor):
    """Runs nothing, for an engine that is told what its fits came to."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return Future()


@dataclass(frozen=True)
class FinishedFit:
    """What one filter's fit came to."""

    symbol: str
    filter: str
    outcome: Outcome

    def to_plain(self) -> dict[str, Any]:
        return {**vars(self), "outcome": vars(self.outcome)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> FinishedFit:
        plain = migrations.finished_fit(plain)
        return cls(plain["symbol"], plain["filter"], Outcome(**plain["outcome"]))


@dataclass
class _Request:
    job: Job
    count: int
    future: Future[Outcome] = field(default_factory=Future)

    def outcome(self) -> Outcome:
        """Waits for it if need be."""
        try:
            return self.future.result()
        except Exception as error:
            return Outcome(None, f"the fit failed: {str(error) or type(error).__name__}")


def _delay(own: FilterState) -> int:
    """The event time until a fit is used. One that only feeds the calibration can run beside the ticks.

    The more a filter has seen, the less a fit differs from the last, and the later it may be.
    """
    delay, schedule = nanoseconds(own.config.refit_delay), own.schedule
    is_needed_soon = schedule["awaits_first_fit"] or not own.config.calibration
    if is_needed_soon or own.config.refit_delay != Config.refit_delay:
        return delay
    bars = min(
        int(schedule["count"]) // _BARS_PER_BAR_OF_DELAY, own.config.schedule(own.name).refit_every // 2
    )
    return max(delay, bars * int(schedule["bar"]))


class Refits:
    """At most one fit is under way for each filter of each instrument."""

    def __init__(self, memory: Memory, executor: Executor, *, wait: bool) -> None:
        self._memory, self._executor, self._wait = memory, executor, wait
        self._requests: dict[tuple[int, str], _Request] = {}
        self._finished: deque[tuple[int, str]] = deque()  # appended to by the executor's threads
        self._unstarted: dict[tuple[int, str], None] = {}
        self._seqs: dict[int, int] = {}

    def ask(self, slot: int, name: str) -> None:
        own = self._memory.filter(slot, name)
        job = Job(name, own.window(), FILTER_CODE[name].running(own), int(own.schedule["bar"]) / SECOND)
        self._requests[slot, name] = _Request(job, int(own.schedule["count"]))
        self._unstarted[slot, name] = None
        own.schedule["wants_fit"] = False
        if self._wait:
            self.start()
            own.schedule["swap_at"] = self._memory.instrument(slot)["now"] + _delay(own)

    def ask_again(self, executor: Executor) -> None:
        """Use another executor from now on, and give it the fits that are under way."""
        self._executor = executor
        self._unstarted = dict.fromkeys(self._requests)
        self.start()

    def start(self) -> None:
        """Give the executor the fits that have been asked for."""
        unstarted, self._unstarted = self._unstarted, {}
        for slot, name in unstarted:
            self._submit(slot, name)

    def finished(self) -> list[FinishedFit]:
        """Those that have finished since the last call. It does `start` first."""
        self.start()
        found = {}
        while self._finished:
            slot, name = key = self._finished.popleft()
            request = self._requests.get(key)
            if request and request.future.done():
                found[key] = FinishedFit(self._memory.symbols[slot], name, request.outcome())
        return list(found.values())

    def make_due(self, fit: FinishedFit) -> bool:
        """Have the kernel swap a fit in at once. False if nobody is waiting for it."""
        slot = self._memory.slots.get(fit.symbol, -1)
        if request := self._requests.get((slot, fit.filter)):
            self._unstarted.pop((slot, fit.filter), None)
            request.future = Future()
            request.future.set_result(fit.outcome)
            self._memory.filter(slot, fit.filter).schedule["swap_at"] = self._memory.instrument(slot)["now"]
        return request is not None

    def export(self, slot: int) -> dict[str, Any]:
        """One instrument's ``seq`` and fits under way, as plain data."""
        requests = filter(None, (self._requests.get((slot, name)) for name in FILTER_CODE))
        under_way = [{"count": request.count, "job": vars(request.job)} for request in requests]
        return {"seq": self._seqs.get(slot, 0), "under_way": under_way}

    def restore(self, slot: int, exported: dict[str, Any]) -> None:
        self.abandon(slot)
        self._seqs[slot] = exported["seq"]
        for each in exported["under_way"]:
            job = Job(**each["job"])
            self._requests[slot, job.filter] = _Request(job, each["count"])
            self._submit(slot, job.filter)

    def _submit(self, slot: int, name: str) -> None:
        request = self._requests[slot, name]
        try:
            future = self._executor.submit(refit, request.job)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        request.future = future
        if not self._wait:
            future.add_done_callback(lambda _: self._finished.append((slot, name)))

    def swap(self, slot: int, name: str) -> RefitSignal:
        """Take the result, waiting for it if need be, and schedule the next fit."""
        memory, own, request = self._memory, self._memory.filter(slot, name), self._requests[slot, name]
        outcome = request.outcome()
        del self._requests[slot, name]
        if outcome.reason is None:
            FILTER_CODE[name].adopt(own, outcome.fields, request.count)
            own.schedule["changed"] = True
        # The next is due when the sample has doubled, until that is further off than the usual interval.
        interval = min(request.count, own.config.schedule(name).refit_every)
        if own.schedule["awaits_first_fit"]:
            # Instruments that started together part here, by a hash that is the same in every process.
            interval += interval * zlib.crc32(memory.symbols[slot].encode()) // 2**32
        assign(own.schedule, next_fit=request.count + interval, swap_at=NEVER, awaits_first_fit=False)
        self._seqs[slot] = self._seqs.get(slot, 0) + 1
        return RefitSignal(
            symbol=memory.symbols[slot],
            ts=int(memory.instrument(slot)["now"]),
            seq=self._seqs[slot],
            filter=name,
            accepted=outcome.reason is None,
            params=outcome.params and {key: float(value) for key, value in outcome.params.items()},
            reason=outcome.reason,
            observations=len(request.job.window),
        )

    def remove(self, slot: int, last: int) -> None:
        """Forget one instrument, and give its slot to the last."""
        self.abandon(slot)
        moved = self.export(last)
        self.abandon(last)
        self._seqs.pop(last, None)
        if slot != last:
            self.restore(slot, moved)

    def abandon(self, slot: int, names: Iterable[str] = FILTER_CODE) -> None:
        """Forget an instrument's fits, whose windows no longer mean anything."""
        for name in names:
            self._unstarted.pop((slot, name), None)
            if request := self._requests.pop((slot, name), None):
                request.future.cancel()
