"""Find each instrument's tick size, and keep what was learned when it changes.

The size comes from the settings, else from an ``instrument`` message, else from the first prices.
"""

import logging
import math

import numpy as np
from numpy.typing import NDArray

from streamtick.engine.filters.loaded import FILTER_CODE
from streamtick.engine.holding import Held
from streamtick.engine.memory import Memory
from streamtick.engine.refits import Refits
from streamtick.engine.risk.thresholds import reach_of
from streamtick.engine.state.layout import MID, NEVER, NO_BOUND, NOW, NULL, OF_MID, OF_PRICE, PRICE, assign
from streamtick.market.grid import ENOUGH_PRICES, infer_tick_size
from streamtick.registry import ALERTS
from streamtick.ticks import QUOTE, Records, check_tick_size

log = logging.getLogger(__name__)

_COARSE_SHARE = 5e-4  # of the price: a guessed tick this large could hide a move that matters
_DEVIATION_PER_SIZE = 1.3

# The fields in ticks that the engine keeps for every instrument, and for every filter.
_IN_TICKS = (
    *(f"paths.{name}" for name in ("last", "open", "high", "low", "anchor", "total")),
    *(f"instrument.{name}" for name in ("spread", "widest", "last_trade")),
    *(
        f"alerts.{reason}.{name}"
        for reason, entry in ALERTS.items()
        for name in ("value", "threshold", "usual", "peak")
        if entry.unit == "ticks" and not entry.outlasts_gaps
    ),
)
_OF_GAUGE = [
    f"gauge.{name}" for name in ("recent_size", "recent_square", "usual_size", "runs", "usual", "reach")
]
_OF_FILTER = (
    "window",
    *_OF_GAUGE,
    *(f"calibrators.{name}" for name in ("var", "es", "moving_var", "tested_var", "tested_overshoot")),
)


class TickSizes:
    """The methods that may settle a first tick size return the records that were held for it."""

    def __init__(self, memory: Memory, refits: Refits) -> None:
        self.held: dict[int, Held] = {}
        self._memory, self._refits = memory, refits

    def hold(self, slot: int, record: np.void) -> Records | None:
        symbol = self._memory.symbols[slot]
        if slot not in self.held:
            if record["kind"] > QUOTE:
                return None
            log.warning("%s has no stated tick size: holding its first ticks to infer one", symbol)
            self.held[slot] = Held()
        if not self.held[slot].add(record):
            return None
        prices = self.held[slot].prices()
        tick_size = infer_tick_size(*prices)
        log.warning("%s: tick size %g, inferred from its prices", symbol, tick_size)
        return self._set(slot, tick_size, np.concatenate(prices))

    def declare(self, slot: int, tick_size: float) -> Records | None:
        check_tick_size(tick_size)
        return None if self._memory.configs[slot].tick_size else self._set(slot, tick_size, None)

    def check_grid(self, slot: int) -> None:
        """Too many of the latest prices are off an inferred grid."""
        assign(self._memory.instrument(slot), off_grid=0, grid_is_coarse=False)
        prices = [each[~np.isnan(each)] for each in self._memory.state.recent[slot]]
        if (tick_size := infer_tick_size(*prices)) < (self._memory.tick_size(slot) or 0):
            self._set(slot, tick_size, np.concatenate(prices))

    def _set(self, slot: int, tick_size: float, inferred_from: NDArray[np.float64] | None) -> Records | None:
        known = self._memory.tick_size(slot)
        if known is None:
            self._memory.begin(slot, tick_size)
        elif not math.isclose(known, tick_size, rel_tol=1e-9):
            if not self._memory.configs[slot].bars:  # their grid follows the price, which is no news
                symbol = self._memory.symbols[slot]
                log.warning("%s: the tick size is now %g, not %g", symbol, tick_size, known)
                self._memory.instrument(slot)["former_tick_size"] = known
            self._memory.set_tick_size(slot, tick_size)
            self.rescale(slot, known / tick_size)
        levels = (
            np.unique(np.abs(inferred_from[np.isfinite(inferred_from)])) if inferred_from is not None else ()
        )
        is_coarse = 0 < len(levels) < ENOUGH_PRICES and tick_size >= _COARSE_SHARE * max(levels)
        assign(
            self._memory.instrument(slot),
            inferred=inferred_from is not None,
            grid_is_coarse=is_coarse,
            off_grid=0,
        )
        return self.held.pop(slot).records() if slot in self.held else None

    def rescale(self, slot: int, ratio: float) -> None:
        """Each old tick is `ratio` new ones. A model on a grid cannot be rescaled, so it is fitted again."""
        memory, columns = self._memory, self._memory.columns()
        filters = {name: code for name, code in FILTER_CODE.items() if code.in_ticks is not None}
        own_fields = [
            f"{name}.{field}"
            for name, code in filters.items()
            for field in (*_OF_FILTER, *(code.in_ticks or ()))
        ]
        for name in (*_IN_TICKS, *(f"mid.{field}" for field in _OF_GAUGE), *own_fields):
            _multiply(columns[name][slot : slot + 1], ratio ** (2 if "square" in name else 1))
        for name, code in filters.items():
            own = memory.filter(slot, name)
            code.rescale(own, ratio)
            self._refits.abandon(slot, [name])
            first_fit, count = own.config.schedule(name).first_fit, own.schedule["count"]
            next_fit = max(count, first_fit) if own.config.refit else NEVER
            has_begun = bool(own.schedule["next_prior"])
            assign(
                own.schedule,
                needs_prior=has_begun,
                changed=has_begun,
                from_saved_fit=False,
                first_fit=first_fit,
            )
            assign(own.schedule, wants_fit=False, swap_at=NEVER, next_fit=next_fit)
        instrument = memory.instrument(slot)
        assign(instrument, spread=max(instrument["spread"], 1), most_spread=NO_BOUND)
        for of, index in ((OF_PRICE, PRICE), (OF_MID, MID)):
            # A bound is at least a tick, so on a much finer grid the old one would let a large move through.
            path, gauge = memory.state.paths[slot, of], memory.state.gauges[slot, NOW, index]
            gauge["reach"] = reach_of(0.0, _DEVIATION_PER_SIZE * gauge["recent_size"])
            if path["ceiling"] - path["last"] < NO_BOUND // 2:
                bound = int(min(gauge["multiple"] * gauge["reach"], NO_BOUND))
                assign(path, floor=path["anchor"] - bound, ceiling=path["anchor"] + bound)


def _multiply(values: NDArray[np.generic], factor: float) -> None:
    scaled = values.astype(np.float64) * factor
    if values.dtype.kind == "i":
        largest = min(np.iinfo(values.dtype.name).max, 2**52)
        scaled = np.where(values == NULL, NULL, np.rint(scaled).clip(-largest, largest))
    values[...] = scaled
