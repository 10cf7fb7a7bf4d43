"""The next move's probabilities, from a price signal's `law`, by the models' own functions."""

import math
from collections.abc import Iterable

from streamtick.models.distributions import skellam as skellam_law
from streamtick.models.zipf import kernels as zipf
from streamtick.models.zipf import shifted
from streamtick.signals import Law


def probabilities(law: Law, moves: Iterable[int]) -> list[float] | None:
    """None for a family that `law` only summarises, or that is unknown here."""
    if law.family == "skellam":
        half = law.scale**2 / 2
        logs = [skellam_law.inflated(y, skellam_law.logpmf(y, half, half), law.inflation) for y in moves]
    elif law.family != "zipf":
        return None
    elif law.location:
        moved = shifted.law_at(math.log(law.scale), law.shape or math.inf, law.inflation, law.location)
        logs = [shifted.observe(moved, y)[0] for y in moves]
    else:
        centred, _ = zipf.law_at(math.log(law.scale), law.shape or math.inf, law.inflation)
        logs = [zipf.observe(centred, y)[0] for y in moves]
    return list(map(math.exp, logs))
