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
    """One instrument of an engine, as ``engine[symbol]`` gives it.

    Each model is a copy, so using it cannot disturb the engine, and is None until it has had a bar. Its
    forecasts are the plain model's, without the corrections that the published tails have.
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
        """The model of its price moves, in ticks."""
        return cast("ZipfScale | SkellamScale | DynamicSkellam | None", self.model("price"))

    @property
    def activity(self) -> Infigarch | None:
        """The model of its number of price changes in a bar."""
        return cast("Infigarch | None", self.model("activity"))

    @property
    def spread(self) -> Trawl | None:
        """The model of its spread, in ticks. Its ``dt`` is in seconds."""
        return cast("Trawl | None", self.model("spread"))

    @property
    def extreme(self) -> LogLaplace | None:
        """The model of its extreme moves, with the setting ``extremes``."""
        return cast("LogLaplace | None", self.model("extreme"))

    def model(self, name: str) -> Any:
        """Any filter, by the kind of its signals."""
        own = self._filter(name)
        return FILTER_CODE[name].to_model(own) if own.schedule["next_prior"] else None

    def window(self, name: str) -> NDArray[np.int32]:
        """What the model of that name, such as ``price``, would be fitted to now, oldest first."""
        return self._filter(name).window()

    def _filter(self, name: str) -> FilterState:
        if name not in FILTER_CODE:
            raise InputError(f"unknown filter {name!r}: choose from {', '.join(FILTER_CODE)}")
        return self._memory.filter(self._slot, name)
