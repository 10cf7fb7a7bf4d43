"""Trades and quotes often come by different routes, so each has a clock of its own.

One may run a little behind the other, and its ticks then count as arriving now. If it stays well behind, that
is a fault, whether its ticks are taken or dropped.
"""

from streamtick.engine.state.layout import Row
from streamtick.jit.compiled import helper
from streamtick.ticks import QUOTE, SECOND

_LONGEST_LAG = 60 * SECOND  # a tick that is older says too little about the price now
_HARMLESS_LAG, _FORGIVEN_AFTER = 10 * SECOND, 60 * SECOND
_LATE_FROM = 3  # ticks


@helper
def is_too_late(instrument: Row, tick: Row) -> bool:
    behind = instrument.now - tick.ts
    if behind <= instrument.max_late:
        return False
    is_behind_other = instrument.own_clocks[QUOTE - tick.kind] - tick.ts > instrument.max_late
    is_in_order = instrument.own_clocks[tick.kind] - tick.ts <= instrument.max_late
    return not (is_behind_other and is_in_order and behind <= _LONGEST_LAG and tick.ts >= instrument.opens)


@helper
def note(instrument: Row, tick: Row) -> None:
    """Count a tick that is new, but well behind. Old ones that are sent again are no fault of this kind."""
    behind, kind = instrument.now - tick.ts, tick.kind
    if behind > max(_HARMLESS_LAG, instrument.max_late) and tick.ts > instrument.own_clocks[kind]:
        is_recent = instrument.now - instrument.late_ts[kind] < _FORGIVEN_AFTER or is_late(instrument, kind)
        instrument.late_in_a_row[kind] = 1 + (instrument.late_in_a_row[kind] if is_recent else 0)
        instrument.late_ts[kind], instrument.lag[kind] = instrument.now, behind


@helper
def is_late(instrument: Row, kind: int) -> bool:
    """From a few late ticks, until one has come in time a minute after the last of them."""
    has_caught_up = instrument.own_clocks[kind] > instrument.late_ts[kind] + _FORGIVEN_AFTER
    is_recent = instrument.now - instrument.late_ts[kind] < instrument.stale_after
    return bool(instrument.late_in_a_row[kind] >= _LATE_FROM and is_recent and not has_caught_up)
