"""An instrument's state, as the public filter objects."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from streamtick.engine.kernel import activity
from streamtick.engine.kernel.extreme import RESOLUTION
from streamtick.engine.kernel.layout import ACTIVITY, DYNAMIC_SKELLAM, EXTREME, PRICE, SPREAD, ZIPF, Row
from streamtick.engine.memory import Memory
from streamtick.errors import InputError
from streamtick.models import DynamicSkellam, Infigarch, LogLaplace, SkellamScale, Trawl, ZipfScale
from streamtick.models.dynamic_skellam import belief
from streamtick.models.infigarch.weights import intercept_per_level
from streamtick.models.log_laplace.kernels import GAUSSIAN
from streamtick.models.trawl.shapes import Gamma, basis_for
from streamtick.models.zipf.kernels import Params
from streamtick.registry import FILTERS
from streamtick.ticks import SECOND

DROPS = ("late", "outside_hours", "invalid")
UNSOUND_QUOTES = ("crossed", "locked", "one_sided")


class InstrumentView:
    """What ``engine[symbol]`` gives.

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
        return {name: int(instrument[name]) for name in ("ticks", *DROPS, *UNSOUND_QUOTES)}

    @property
    def price(self) -> ZipfScale | SkellamScale | DynamicSkellam | None:
        if not self._has_begun(PRICE):
            return None
        row: Row = self._memory.state.prices[self._slot]
        if row["family"] == DYNAMIC_SKELLAM:
            dynamic = DynamicSkellam.from_kernel(
                belief.Params(*(row[name] for name in belief.Params._fields))
            )
            dynamic.resume(belief.State(*row["belief"])._asdict())
            return dynamic
        params = {name: row[name] for name in Params._fields if name != "nu"}
        model = ZipfScale(**params, nu=row["nu"]) if row["family"] == ZIPF else SkellamScale(**params)
        model.theta = float(row["theta"])
        return model

    @property
    def activity(self) -> Infigarch | None:
        if not self._has_begun(ACTIVITY):
            return None
        state, slot = self._memory.state, self._slot
        instrument, bar = self._memory.instrument(slot), self._memory.lane(slot, ACTIVITY)["bar"]
        row: Row = state.activities[slot]
        lags, period = int(row["lags"]), int(row["period"])
        phase = activity.phase_at(instrument["now"], instrument["utc_offset"], bar, period)
        profile = np.roll(state.profiles[slot, :period], -phase)
        model = Infigarch(
            row["level"] * intercept_per_level(row["beta"], state.psi[slot, :lags]),
            **{name: row[name] for name in ("alpha", "beta", "d", "phi")},
            lags=lags,
            seasonal=None if (profile == 1).all() else profile,
        )
        model.resume({"history": state.history[slot, :lags], "position": 0})
        return model

    @property
    def spread(self) -> Trawl | None:
        """Its ``dt`` is in seconds."""
        if not self._has_begun(SPREAD):
            return None
        row: Row = self._memory.state.spreads[self._slot]
        floor, unit = int(row["floor_now"]), int(row["unit_now"])
        bar_s = self._memory.lane(self._slot, SPREAD)["bar"] / SECOND
        params = spread_params(row["mean_now"], row["size_now"], row["rho"], row["H"], bar_s)
        model = Trawl("negbin", "gamma", bar_s, floor=floor, unit=unit, **params)
        model.update(floor + unit * row["cell_now"])
        return model

    @property
    def extreme(self) -> LogLaplace | None:
        if not self._has_begun(EXTREME):
            return None
        row: Row = self._memory.state.extremes[self._slot]
        ar, history = row["ar"][: row["lags"]], row["history"][: row["lags"]]
        model = LogLaplace(
            row["delta"],
            row["intercept"],
            ar,
            "gaussian" if row["shape"] == GAUSSIAN else "laplace",
            RESOLUTION,
        )
        model.resume({"history": history.tolist()})
        return model

    def window(self, name: str) -> NDArray[np.int32]:
        """A copy of the observations that a refit of that filter would see now, oldest first."""
        if name not in FILTERS:
            raise InputError(f"unknown filter {name!r}: choose from {', '.join(FILTERS)}")
        return self._memory.window(self._slot, list(FILTERS).index(name))

    def _has_begun(self, which: int) -> bool:
        return bool(self._memory.lane(self._slot, which)["next_prior"])


def spread_params(mean: float, size: float, rho: float, H: float, bar_s: float) -> dict[str, float]:
    """The paper's parameters, from those that the kernel keeps."""
    shape = Gamma.with_exponent(H, bar_s, rho)
    return basis_for(mean, size, shape.area()) | asdict(shape)
