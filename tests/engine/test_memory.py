"""Setting up instruments in the kernel's arrays."""

import numpy as np
import pytest

from streamtick import Config
from streamtick.engine.memory import Memory


@pytest.mark.parametrize(
    "settings",
    [{}, {"tick_size": 0.01}, {"tick_size": 0.25, "extremes": True, "position": 3, "calendar": "XNYS"}],
)
def test_a_later_instrument_begins_as_the_first_did_whatever_that_has_learned(settings):
    memory = Memory(Config(**settings))
    memory.slot_of("first")
    first = {name: column[0].copy() for name, column in memory.columns().items()}
    memory.state.instruments[0]["ticks"] = memory.state.windows[0] = 7
    for number in range(9):
        last = memory.slot_of(f"S{number}")
    for name, column in memory.columns().items():
        np.testing.assert_array_equal(column[last], first[name], name)
    assert memory.instrument(0)["ticks"] == 7
