"""The probability integral transform and the ranked probability score of published laws."""

import math
from typing import NamedTuple

import numpy as np

from streamtick.backtest.history import Rows
from streamtick.jit.compiled import helper, kernel
from streamtick.models.checks import LARGEST, Floats
from streamtick.models.skellam import kernels as skellam
from streamtick.models.zipf import kernels as zipf
from streamtick.models.zipf import shifted
from streamtick.registry import PRICE_MODELS

_ZIPF, _SKELLAM = list(PRICE_MODELS).index("zipf"), list(PRICE_MODELS).index("skellam")
_REACH = 0.1  # of a block each way from its middle, over the distance in which its terms change
_NEGLIGIBLE = 1e-8


class LawScores(NamedTuple):
    below: Floats
    """``F(y - 1)``."""
    through: Floats
    """``F(y)``."""
    rps: Floats


class _Law(NamedTuple):
    is_zipf: bool
    scale: float
    zipf: shifted.Shifted
    skellam: skellam.Law


def score_laws(laws: Rows, moves: Floats) -> LawScores | None:
    """Score each of a history's laws on its move. None if they only summarise their distributions."""
    if not np.isin(laws["family"], (_ZIPF, _SKELLAM)).all():
        return None
    table = np.column_stack([laws[name] for name in ("family", "location", "scale", "shape", "inflation")])
    scores = np.empty((len(LawScores._fields), len(moves)))
    _fill(table, np.array(moves, np.float64), scores)
    return LawScores(*scores)


@kernel
def _fill(table: Floats, moves: Floats, scores: Floats) -> None:
    for t in range(len(moves)):
        law, y = _law(table[t, 0], table[t, 1], table[t, 2], table[t, 3], table[t, 4]), moves[t]
        mirror = _Law(law.is_zipf, law.scale, shifted.mirrored(law.zipf), law.skellam)
        centre = np.floor(law.zipf.location)
        scores[0, t], scores[1, t] = _above(mirror, -y), 1.0 - _above(law, y)
        scores[2, t] = _sum_from(law, y, centre) + _sum_from(mirror, -y, -centre)


@helper
def _law(family: float, location: float, scale: float, shape: float, inflation: float) -> _Law:
    # Deflation is part of the plain law, while extra zeros are added after the shift.
    nu = math.inf if math.isnan(shape) else shape
    plain, variance = zipf.law_at(math.log(scale), nu, min(inflation, 0.0))
    moved = shifted.Shifted(plain, variance, max(inflation, 0.0), location)
    return _Law(family == _ZIPF, scale, moved, skellam.Law(scale * scale, inflation))


@helper
def _above(law: _Law, k: float) -> float:
    """``P(y > k)``."""
    if law.is_zipf:
        return shifted.beyond(law.zipf, k)[0]
    return skellam.beyond(law.skellam, k)[0] if k >= 0.0 else 1.0 - skellam.beyond(law.skellam, -k - 1.0)[0]


@helper
def _term(law: _Law, y: float, k: float) -> float:
    return (_above(law, k) - (1.0 if k < y else 0.0)) ** 2


@helper
def _sum_from(law: _Law, y: float, centre: float) -> float:
    """The score's terms from `centre` up, to about five digits.

    Except at zero and at `y` they are smooth, so a block of them is summed as the parabola through three. The
    cost then grows with the log of the scale, and not with the scale.
    """
    total, k = 0.0, centre
    while k < LARGEST:
        length = law.scale + k - centre
        half = np.floor(_REACH * length)
        for jump in (0.0, y):
            if k < jump:
                half = min(half, np.floor(0.5 * (jump - k - 1.0)))
        middle = _term(law, y, k + half)
        total += (2.0 * half + 1.0) * middle
        if half > 0.0:
            bend = _term(law, y, k) - 2.0 * middle + _term(law, y, k + 2.0 * half)
            total += bend * (half + 1.0) * (2.0 * half + 1.0) / (6.0 * half)
        if k >= y and middle * (length + 1.0) <= _NEGLIGIBLE * total:
            break
        k += 2.0 * half + 1.0
    return total
