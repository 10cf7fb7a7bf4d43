"""Take a tick that the kernel held because of its time, once the next record has borne it out."""

import numpy as np

from streamtick.engine.memory import Memory, assign
from streamtick.engine.snapshot import start_over
from streamtick.ticks import RECORD, Records

_STILL_TRUE = (
    "instruments.late",
    "instruments.invalid",
    "instruments.inferred",
    "instruments.alert_seq",
    "lanes.seq",
)


def accept_leap(memory: Memory, slot: int) -> Records:
    """The held tick, as symbol 0. If it is behind the instrument's first, that was the wild one."""
    instrument = memory.instrument(slot)
    ts = int(instrument["leap_ts"])
    records = np.array([(ts, 0, instrument["leap_kind"], *instrument["leap_numbers"])], RECORD)
    if ts < instrument["now"]:
        start_over(memory, slot, _STILL_TRUE)
        instrument["invalid"] += 1
    assign(instrument, has_leap=False, believed_ts=ts)
    return records
