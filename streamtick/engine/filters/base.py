"""What a kind of signal must give the engine, which does the rest.

The engine keeps each filter's bar clock, window, refit schedule and calibrators, saves its state by name and
encodes its signals. `extreme/` is a short one to follow.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamtick.config import Config, nanoseconds
from streamtick.engine.risk.calibration import new_tracks
from streamtick.engine.state.layout import (
    COARSE_DATA,
    CROSSED,
    FILTER_INDEX,
    FROZEN,
    NEW_PRICE,
    NOW,
    ONE_SIDED,
    QUOTES_LATE,
    TRADES_LATE,
    TRADES_STALE,
    Row,
    Rows,
    State,
    assign,
)

Fields = dict[str, Any]

ITERATIONS = 60
"""The most that a refit's optimiser takes."""

WORTHWHILE_GAIN = 0.5
"""A refit stops where a step would add less to the log-likelihood: within a standard error of the top."""

_LOGLIK_NOISE = 1e-3


class Steps(NamedTuple):
    """A filter's compiled functions. Each takes the state and a slot first."""

    close: Callable[[State, int, int], None]
    """End the bar at this time: score it, learn from it and `publish`."""
    publish: Callable[[State, int, int], Any]
    """Write a signal. The engine also calls it when the filter goes stale."""
    refresh: Callable[[State, int], None] | None = None
    """Rebuild whatever follows from the parameters and the window, when either has changed."""
    check_bounds: Callable[[State, int], None] | None = None
    """Raise the alert of a bound that the latest tick has passed."""
    copy_learned: Callable[[State, int, int, int], None] | None = None
    """Copy what it learns online, beyond its gauge and calibrators, between NOW and KEPT."""


class Array(NamedTuple):
    """State whose size depends on the settings."""

    dtype: DTypeLike
    shape: Callable[[Config], tuple[int, ...]]


@dataclass(frozen=True)
class Job:
    """All that one refit needs. It shares nothing with the engine, so any executor can run it."""

    filter: str
    window: NDArray[np.int32]
    running: Fields
    """The filter's state when the fit was asked for."""
    bar_s: float

    @property
    def constant(self) -> bool:
        """There is nothing to estimate then, and the prior's forecast is the sensible one."""
        return bool(self.window.min() == self.window.max())


@dataclass(frozen=True)
class Outcome:
    """What a refit came to."""

    params: dict[str, float] | None
    """As the public model names them."""
    reason: str | None = None
    """Why it was refused, if it was."""
    fields: Fields = field(default_factory=dict)
    """What `Filter.adopt` is given."""


class FilterState:
    """One filter of one instrument, as Python sees it. It is good until the engine's next tick."""

    def __init__(self, state: State, slot: int, name: str, config: Config) -> None:
        self.state, self.slot, self.name, self.config = state, slot, name, config
        self.record: Row = getattr(state, name)[slot]
        self.schedule: Row = state.schedules[slot, FILTER_INDEX[name]]
        self.gauge: Row = state.gauges[slot, NOW, FILTER_INDEX[name]]

    def array(self, name: str) -> NDArray[Any]:
        own: NDArray[Any] = getattr(self.state, f"{self.name}_{name}")[self.slot]
        return own

    def window(self, ring: NDArray[np.int32] | None = None) -> NDArray[np.int32]:
        """A copy of its window, oldest first, or of a ring buffer that is written in step with it."""
        count, capacity = int(self.schedule["count"]), int(self.schedule["capacity"])
        ring = self.state.windows[self.slot, self.schedule["offset"] :] if ring is None else ring
        length = min(count, int(self.schedule["window"]))
        first = (count - length) % max(capacity, 1)
        return np.concatenate(
            [ring[:capacity][first : first + length], ring[: max(first + length - capacity, 0)]]
        )


class Filter(ABC):
    """One kind of signal. It holds no state itself, and one object serves every instrument."""

    record: ClassVar[np.dtype[np.void]]
    """Its state, which compiled code finds at ``state.NAME[slot]``."""
    arrays: ClassVar[Mapping[str, Array]] = {}
    """More state, each at ``state.NAME_KEY[slot]``."""
    outputs: ClassVar[np.dtype[np.void]]
    """The fields of its signal that not all have, which it writes to ``signal.NAME``."""
    choices: ClassVar[Mapping[str, Sequence[str]]] = {}
    """For each of those that is text, what its numbers stand for."""
    steps: ClassVar[Steps]
    starts_on: ClassVar[int] = NEW_PRICE
    hurt_by: ClassVar[int] = (
        FROZEN | ONE_SIDED | CROSSED | COARSE_DATA | TRADES_STALE | TRADES_LATE | QUOTES_LATE
    )
    """The faults of the market or the feed that it reports in `why`, and that keep its light off green."""
    in_ticks: ClassVar[Sequence[str] | None] = ()
    """None if nothing of it depends on the tick size. Otherwise its window is in ticks, as are these fields.

    When the tick size changes they are rescaled, and `refresh` is called with `needs_prior` set.
    """
    rehearsal: ClassVar[Fields | None] = None
    """A `Job.running` for a trial refit, by which a worker compiles what it will need."""

    def parts(self, config: Config) -> Sequence[Any]:
        """Those of its steps' helpers that are compiled apart, and that these settings need."""
        return ()

    def configure(self, own: FilterState, tick_size: float) -> None:  # noqa: B027
        """Set the fields that follow from the settings. This is done again when state is restored."""

    def begin(self, own: FilterState) -> None:  # noqa: B027
        """Set what it believes before its first bar. Its state is all zeros until then."""

    def rescale(self, own: FilterState, ratio: float) -> None:  # noqa: B027
        """Do what `in_ticks` does not cover, now that each old tick is `ratio` new ones."""

    def calibrators(self, config: Config) -> Rows:
        """A track for each of its tails."""
        return new_tracks(config.levels)

    @abstractmethod
    def refit(self, job: Job) -> Outcome:
        """Estimate from the running parameters, and judge the result. This runs in a worker."""

    def running(self, own: FilterState) -> Fields:
        """What `refit` needs besides the window."""
        return fields_of(own.record)

    def adopt(self, own: FilterState, fields: Fields, count: int) -> None:
        """Take up a fit that had seen `count` observations, which is none for a saved fit."""
        assign(own.record, **fields)

    def from_model(self, model: Any, config: Config) -> Fields:
        """What `adopt` needs, from the model of a saved fit. Raises ValueError if it cannot be used."""
        raise ValueError("it takes no saved fit")

    def to_model(self, own: FilterState) -> Any:
        """A copy of it as its class in `streamtick.models`, if it has one."""
        return None

    def finisher(self, config: Config) -> Callable[[bytes], bytes] | None:
        """What Python must do to each encoded signal, if anything."""
        return None

    def capacity(self, config: Config, name: str) -> int:
        """The length of its ring buffer of observations."""
        return ring_capacity(config, name)


def ring_capacity(config: Config, name: str, least: int = 0) -> int:
    """For the window, or the `least` that is needed, and for a silence that may be taken back."""
    bar, window, _, _ = config.schedule(name)
    return max(window, least) + nanoseconds(config.stale_after) // bar + 2


def fields_of(row: Row) -> Fields:
    return {name: row[name].tolist() for name in row.dtype.names}


def worse_fit(loglik: float, running_loglik: float) -> str | None:
    """The reason to refuse an estimate that is less likely than the running parameters."""
    if not math.isfinite(loglik):
        return "its likelihood is not finite"
    if loglik < running_loglik - _LOGLIK_NOISE:
        return f"it fits its window worse than the running parameters, by {running_loglik - loglik:.3g}"
    return None


def require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"it needs {what}")
