"""The refit schedule: hand windows to an executor, and swap in what comes back."""

from __future__ import annotations

import zlib
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamtick.config import nanoseconds
from streamtick.engine.fitting import Job, Outcome, refit
from streamtick.engine.kernel.layout import ACTIVITY, NEVER, PRICE
from streamtick.engine.memory import Memory, assign
from streamtick.registry import FILTERS
from streamtick.signals import RefitSignal
from streamtick.ticks import SECOND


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
    lane: int
    outcome: Outcome

    def to_plain(self) -> dict[str, Any]:
        return {**vars(self), "outcome": vars(self.outcome)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> FinishedFit:
        return cls(plain["symbol"], plain["lane"], Outcome(**plain["outcome"]))


@dataclass
class _Request:
    job: Job
    count: int
    future: Future[Outcome] = field(default_factory=Future)

    @property
    def observations(self) -> int:
        return len(self.job.window)

    def outcome(self) -> Outcome:
        """Waits for it if need be."""
        try:
            return self.future.result()
        except Exception as error:
            return Outcome(None, f"the fit failed: {str(error) or type(error).__name__}")


class Refits:
    """At most one fit is under way for each filter of each instrument."""

    def __init__(self, memory: Memory, executor: Executor, *, wait: bool) -> None:
        self._memory, self._executor, self._wait = memory, executor, wait
        self._requests: dict[tuple[int, int], _Request] = {}
        self._finished: deque[tuple[int, int]] = deque()  # appended to by the executor's threads
        self._unstarted: dict[tuple[int, int], None] = {}
        self._seqs: dict[int, int] = {}

    def ask(self, slot: int, which: int) -> None:
        memory, lane = self._memory, self._memory.lane(slot, which)
        self._requests[slot, which] = _Request(self._job(slot, which), int(lane["count"]))
        self._unstarted[slot, which] = None
        lane["wants_fit"] = False
        if self._wait:
            self.start()
            lane["swap_at"] = memory.instrument(slot)["now"] + nanoseconds(memory.configs[slot].refit_delay)

    def ask_again(self, executor: Executor) -> None:
        """Use another executor from now on, and give it the fits that are under way."""
        self._executor = executor
        self._unstarted = dict.fromkeys(self._requests)
        self.start()

    def start(self) -> None:
        """Give the executor the fits that have been asked for."""
        unstarted, self._unstarted = self._unstarted, {}
        for slot, which in unstarted:
            self._submit(slot, which)

    def finished(self) -> list[FinishedFit]:
        """Those that have finished since the last call. It does `start` first."""
        self.start()
        found = {}
        while self._finished:
            slot, which = key = self._finished.popleft()
            request = self._requests.get(key)
            if request and request.future.done():
                found[key] = FinishedFit(self._memory.symbols[slot], which, request.outcome())
        return list(found.values())

    def make_due(self, fit: FinishedFit) -> bool:
        """Have the kernel swap a fit in at once. False if nobody is waiting for it."""
        slot = self._memory.slots.get(fit.symbol, -1)
        if request := self._requests.get((slot, fit.lane)):
            self._unstarted.pop((slot, fit.lane), None)
            request.future = Future()
            request.future.set_result(fit.outcome)
            self._memory.lane(slot, fit.lane)["swap_at"] = self._memory.instrument(slot)["now"]
        return request is not None

    def export(self, slot: int) -> dict[str, Any]:
        """One instrument's ``seq`` and fits under way, as plain data."""
        under_way = [
            {"lane": which, "count": request.count, "job": vars(request.job)}
            for which in range(self._memory.state.lanes.shape[1])
            if (request := self._requests.get((slot, which)))
        ]
        return {"seq": self._seqs.get(slot, 0), "under_way": under_way}

    def restore(self, slot: int, exported: dict[str, Any]) -> None:
        self.abandon(slot)
        self._seqs[slot] = exported["seq"]
        for each in exported["under_way"]:
            self._requests[slot, each["lane"]] = _Request(Job(**each["job"]), each["count"])
            self._submit(slot, each["lane"])

    def _submit(self, slot: int, which: int) -> None:
        request = self._requests[slot, which]
        try:
            future = self._executor.submit(refit, request.job)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        request.future = future
        if not self._wait:
            future.add_done_callback(lambda _: self._finished.append((slot, which)))

    def swap(self, slot: int, which: int) -> RefitSignal:
        """Take the result, waiting for it if need be, and schedule the next fit."""
        memory, lane, request = self._memory, self._memory.lane(slot, which), self._requests[slot, which]
        outcome = request.outcome()
        del self._requests[slot, which]
        if outcome.reason is None:
            assign(self._memory.filter(slot, which), **outcome.fields)
            if which == PRICE:
                self._memory.filter(slot, which)["known_count"] = request.count
            if outcome.profile is not None:
                memory.state.profiles[slot, : len(outcome.profile)] = outcome.profile
            lane["changed"] = True
        assign(
            lane, next_fit=self._next_fit(slot, which, request.count), swap_at=NEVER, awaits_first_fit=False
        )
        self._seqs[slot] = self._seqs.get(slot, 0) + 1
        return RefitSignal(
            symbol=memory.symbols[slot],
            ts=int(memory.instrument(slot)["now"]),
            seq=self._seqs[slot],
            filter=list(FILTERS)[which],
            accepted=outcome.reason is None,
            params=outcome.params and {name: float(value) for name, value in outcome.params.items()},
            reason=outcome.reason,
            observations=request.observations,
        )

    def abandon(self, slot: int) -> None:
        """Forget an instrument's fits, whose windows no longer mean anything."""
        for which in range(len(FILTERS)):
            self._unstarted.pop((slot, which), None)
            if request := self._requests.pop((slot, which), None):
                request.future.cancel()

    def _job(self, slot: int, which: int) -> Job:
        memory, record = self._memory, self._memory.filter(slot, which)
        seasonal = which == ACTIVITY
        return Job(
            filter=list(FILTERS)[which],
            window=memory.window(slot, which),
            running={
                name: value.tolist() if isinstance(value, np.ndarray) else value
                for name, value in zip(record.dtype.names, record.item(), strict=True)
            },
            bar_s=int(memory.lane(slot, which)["bar"]) / SECOND,
            phases=memory.window(slot, which, ring=1) if seasonal else np.empty(0, np.int32),
            profile=memory.state.profiles[slot, : record["period"] if seasonal else 0].copy(),
        )

    def _next_fit(self, slot: int, which: int, count: int) -> int:
        """When the sample has doubled, until that is further off than the usual interval."""
        schedule = self._memory.configs[slot].schedule(list(FILTERS)[which])
        interval = min(count, schedule.refit_every)
        if self._memory.lane(slot, which)["awaits_first_fit"]:
            # Instruments that started together part here, by a hash that is the same in every process.
            interval += interval * zlib.crc32(self._memory.symbols[slot].encode()) // 2**32
        return count + interval
