"""This module picks the groups of bars whose breaches are counted apart, each by what was known before it."""

from typing import Literal

import numpy as np

from streamtick.backtest.history import SIDES, as_losses
from streamtick.backtest.simulations import ewma_vol
from streamtick.models.checks import Flags, Floats, Integers
from streamtick.ticks import SECOND

Condition = Literal["all", "calm", "wild", "after_gap", "round_time", "after_shock"]

_AFTER_GAP, _HALF_HOUR = 15 * 60 * SECOND, 30 * 60 * SECOND
_SHOCK_VOLS, _SHOCK_TICKS, _AFTER_SHOCK = 5.0, 3.0, 3


def groups(
    moves: Floats, ticks: Floats, opens: Integers, resumed: Integers, tested: Integers
) -> dict[Condition, Flags]:
    """Which tested forecasts each group holds, with a row for each side.

    The arguments are as for `desk_baselines`. `resumed` is when each move's unbroken run of moves began.
    """
    vols = ewma_vol(moves)
    thirds = 3 * (np.argsort(np.argsort(vols[tested], kind="stable")) + 1)
    shock = np.maximum(_SHOCK_VOLS * vols, _SHOCK_TICKS * ticks)
    after_shock = [np.convolve(as_losses(moves, side) > shock, [0] + [1] * _AFTER_SHOCK) for side in SIDES]
    found: dict[Condition, Flags] = {
        "all": np.ones(len(tested), bool),
        "calm": thirds <= len(tested),
        "wild": thirds > 2 * len(tested),
        "after_gap": (opens - resumed)[tested] < _AFTER_GAP,
        "round_time": opens[tested] % _HALF_HOUR == 0,
        "after_shock": np.array(after_shock)[:, tested] > 0,
    }
    return {name: np.broadcast_to(chosen, (len(SIDES), len(tested))) for name, chosen in found.items()}
