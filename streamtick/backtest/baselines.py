"""This module gives the forecasts that a desk would otherwise use, for the same moves as the engine's."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamtick.backtest.garch import garch_tails
from streamtick.backtest.history import SIDES, as_losses
from streamtick.backtest.simulations import ewma_vol, simulated_tails, time_of_day
from streamtick.models.checks import Floats, Integers
from streamtick.signals import Side

Baseline = Literal["plain", "fhs", "hs", "seasonal_fhs", "garch"]


class Risk(NamedTuple):
    """One forecaster's tails for the next move, by level and side, in ticks."""

    var: dict[tuple[float, Side], Floats]
    es: dict[tuple[float, Side], Floats]


def desk_baselines(
    moves: Floats, ticks: Floats, opens: Integers, tested: Integers, levels: Sequence[float]
) -> dict[Baseline, Risk]:
    """The tails of the moves numbered in `tested`, each from earlier moves alone.

    `moves` and `ticks`, the tick size of each, are in one unit. `opens` are the times at which they began.
    """
    first, at, season = int(tested[0]), np.array(levels), time_of_day(moves, opens)
    vols: dict[Baseline, Floats] = {
        "fhs": ewma_vol(moves),
        "hs": np.ones(len(moves)),
        "seasonal_fhs": season * ewma_vol(moves / season),
    }
    tails = {
        name: [simulated_tails(as_losses(moves, side), vol, first, at) for side in SIDES]
        for name, vol in vols.items()
    }
    tails["garch"] = [garch_tails(moves, ticks, first, at)] * len(SIDES)
    found = {name: Risk({}, {}) for name in tails}
    for name, sides in tails.items():
        for side, both in zip(SIDES, sides, strict=True):
            var, es = (each[tested - first].T / ticks[tested] for each in both)
            for level, whole, shortfall in zip(levels, np.round(var), es, strict=True):
                found[name].var[level, side], found[name].es[level, side] = (
                    whole,
                    np.maximum(shortfall, whole),
                )
    return found
