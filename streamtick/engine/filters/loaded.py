"""Load the filters that `streamtick.registry` lists, and lay out the arrays that they need between them."""

import pkgutil
from collections import namedtuple

from streamtick.engine.filters.base import Filter
from streamtick.engine.state.layout import ALERT_OUTPUT, signal_record
from streamtick.jit.kinds import KnownKind
from streamtick.registry import FILTERS

FILTER_CODE: dict[str, Filter] = {
    name: pkgutil.resolve_name(f"streamtick.engine.filters.{entry.code}")() for name, entry in FILTERS.items()
}

SIGNAL = signal_record({name: each.outputs for name, each in FILTER_CODE.items()} | {"alert": ALERT_OUTPUT})

PER_INSTRUMENT = (
    "instruments",
    "schedules",  # [slot, filter]
    "paths",  # [slot, OF_MID | OF_PRICE]
    "calibrators",  # [slot, NOW | KEPT, track, level]
    "gauges",  # [slot, NOW | KEPT, filter | MID]
    "alerts",  # [slot, reason]
    "windows",  # each filter's ring buffer of observations, end to end
    "recent",  # [slot, TRADE | QUOTE, RECENT_PRICES], kept while the tick size is a guess
    *FILTER_CODE,
    *(f"{name}_{key}" for name, each in FILTER_CODE.items() for key in each.arrays),
)

_ARRAYS = *PER_INSTRUMENT, "control", "signals", "tails", "pmfs", "scratch"


class Arrays(namedtuple("Arrays", _ARRAYS), KnownKind):  # type: ignore[misc]
    """Everything that the kernel reads and writes."""
