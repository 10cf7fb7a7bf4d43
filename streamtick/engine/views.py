"""What ``engine[symbol]`` gives: the counts of an instrument, and copies of its filters as public models."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from streamtick.engine.filters.base import FilterState
from streamtick.engine.filters.loaded import FILTER_CODE
from streamtick.engine.memory import Memory
from streamtick.errors import InputError
from streamtick.models import DynamicSkellam, Infigarch, LogLaplace, SkellamScale, Trawl, ZipfScale

DROPS = ("late", "outside_hours", "invalid")
INVALID_QUOTES = ("crossed", "locked", "one_sided")


class InstrumentView:
    """One instrument of an engine.

    Each reading of a filter is a new copy of it as it stands, before calibration, so that using it
    cannot disturb the engine. It is None until the filter has closed a bar.
    """

    def __init__(self, memory: Memory, slot: int) -> None:
        self._memory, self._slot = memory, slot

    @property
    def tick_size(self) -> float | None:
        return self._memory.tick_size(self._slot)

    @property
    def counts(self) -> dict[str, int]:
        """The ticks taken, those dropped by reason, and the quotes that were kept from the spread filter."""
        instrument = self._memory.instrument(self._slot)
        return {name: int(instrument[name]) for name in ("ticks", *DROPS, *INVALID_QUOTES)}

    @property
    def price(self) -> ZipfScale | SkellamScale | DynamicSkellam | None:
        return cast("ZipfScale | SkellamScale | DynamicSkellam | None", self.model("price"))

    @property
    def activity(self) -> Infigarch | None:
        return cast("Infigarch | None", self.model("activity"))

    @property
    def spread(self) -> Trawl | None:
        """Its ``dt`` is in seconds."""
        return cast("Trawl | None", self.model("spread"))

    @property
    def extreme(self) -> LogLaplace | None:
        return cast("LogLaplace | None", self.model("extreme"))

    def model(self, name: str) -> Any:
        """Any filter, by the kind of its signals."""
        own = self._filter(name)
        return FILTER_CODE[name].to_model(own) if own.schedule["next_prior"] else None

    def window(self, name: str) -> NDArray[np.int32]:
        """A copy of the observations that a refit of that filter would see now, oldest first."""
        return self._filter(name).window()

    def _filter(self, name: str) -> FilterState:
        if name not in FILTER_CODE:
            raise InputError(f"unknown filter {name!r}: choose from {', '.join(FILTER_CODE)}")
        return self._memory.filter(self._slot, name)
