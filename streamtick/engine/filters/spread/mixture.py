"""Forecast the next spread by a mixture, whose shares are a multinomial regression that learns each bar.

Its parts are the same spread again; the trawl, about the present level; a step down, a step up and a jump;
and three from the memory: the spreads that followed this one, the recent ones and the usual ones.
"""

import math

from streamtick.engine.filters.spread import memory as remembered
from streamtick.engine.filters.spread.history import HISTORY
from streamtick.engine.filters.spread.memory import SIZE
from streamtick.engine.filters.spread.priors import WEIGHTS
from streamtick.engine.state.layout import Floats, Row, record_of
from streamtick.jit.compiled import helper, inlined_helper, reordering_helper
from streamtick.models.linear import dot
from streamtick.models.trawl import kernels as trawl

_PARTS, _TERMS = WEIGHTS.shape
_STAY, _TRAWL, _DOWN, _UP, _JUMP, _REMEMBERED = range(6)  # and then one for each of the memory's guesses

MOST_CELLS = 256
"""A forecast that reaches further than so many ticks is on a coarser grid."""

_TRAWL_CELLS, _HIGHEST_START = 96, 24

MIXTURE = record_of(
    history=HISTORY,
    weights=f"{_PARTS * _TERMS}f8",
    squared_scores=f"{_PARTS}f8",  # a sum that fades, which sets the size of each part's steps
    # The forecast under test.
    covariates=f"{_TERMS}f8",
    shares=f"{_PARTS}f8",
    floor="i8",
    unit="i8",
    trawl_floor="i8",
    trawl_unit="i8",
    trawl_cells="i8",
    trawl_above=f"{_TRAWL_CELLS}f8",  # the probability of passing each of those cells
)

_LEARNING_RATE, _PRIOR_SQUARED_SCORES, _FADE = 0.02, 3.0, 0.999
_LARGEST_LOG_SHARE = 12.0  # against staying, so that nothing is ever ruled out
_LOCAL_CORRELATION = 0.5  # the share of the fitted one that is left about a level that moves
_DEVIATIONS_ABOVE_FLOOR, _CELLS_IN_DEVIATION = 5.0, 2.0
_OVERDISPERSION = 0.05, 6.0
_NEGLIGIBLE, _BELOW_GRID, _LEAST_PROBABILITY = 1e-8, 5e-4, 1e-300


@helper
def forecast(mixture: Row, memory: Row, lowest: int, rho: float, beyond: float, scratch: Floats) -> int:
    """Write the pmf to ``scratch[0]``, from the covariates, and return its length.

    `lowest` and `rho` are the fitted trawl's floor and correlation. No part passes the grid with a
    probability above `beyond`, and the first and the last cell take all that is outside it.
    """
    _weigh(mixture)
    _set_trawl(mixture, remembered.latest(memory), lowest, rho, scratch)
    return _fill(mixture, memory, beyond, scratch)


@helper
def learn(mixture: Row, memory: Row, spread: int, scratch: Floats) -> float:
    """Move the weights along the score, by steps that shrink as in AdaGrad. Returns the log score."""
    likelihoods = scratch[:_PARTS]
    _fill_likelihoods(mixture, memory, spread, likelihoods)
    probability = max(dot(mixture.shares, likelihoods), _LEAST_PROBABILITY)
    for part in range(_PARTS):
        score = mixture.shares[part] * (likelihoods[part] / probability - 1.0)
        squares = mixture.squared_scores[part] = _FADE * mixture.squared_scores[part] + score * score
        step = _LEARNING_RATE * score / math.sqrt(squares + _PRIOR_SQUARED_SCORES)
        weights = mixture.weights[part * _TERMS :]
        for term in range(_TERMS):
            weights[term] += step * mixture.covariates[term]
    return min(math.log(probability), 0.0)


@helper
def _weigh(mixture: Row) -> None:
    """Set the shares from the covariates."""
    shares, total = mixture.shares, 0.0
    base = dot(mixture.weights[:_TERMS], mixture.covariates)
    for part in range(_PARTS):
        log_share = dot(mixture.weights[part * _TERMS : (part + 1) * _TERMS], mixture.covariates) - base
        shares[part] = math.exp(min(max(log_share, -_LARGEST_LOG_SHARE), _LARGEST_LOG_SHARE))
        total += shares[part]
    for part in range(_PARTS):
        shares[part] /= total


@helper
def _set_trawl(mixture: Row, spread: int, lowest: int, rho: float, scratch: Floats) -> None:
    """Forecast by the trawl whose mean and variance are the history's."""
    history: Row = mixture.history
    deviation = math.sqrt(history.variance)
    floor = min(max(lowest, int(history.level - _DEVIATIONS_ABOVE_FLOOR * deviation - 1.0)), spread)
    highest = max(spread, int(history.level))
    unit = max(int(deviation / _CELLS_IN_DEVIATION), trawl.cell_of(highest, floor, _HIGHEST_START), 1)
    mean = max((history.level - floor) / unit, 0.02)
    excess = min(max((deviation / unit) ** 2 / mean - 1.0, _OVERDISPERSION[0]), _OVERDISPERSION[1])
    now = trawl.cell_of(spread, floor, unit)
    length = trawl.fill_forecast(now, mean, mean / excess, _LOCAL_CORRELATION * rho, _NEGLIGIBLE, scratch)
    mixture.trawl_floor, mixture.trawl_unit, mixture.trawl_cells = floor, unit, min(length, _TRAWL_CELLS)
    above = 0.0
    for cell in range(mixture.trawl_cells - 1, -1, -1):
        mixture.trawl_above[cell] = above
        above += scratch[0, cell]


@helper
def _fill(mixture: Row, memory: Row, beyond: float, scratch: Floats) -> int:
    spread, shares = remembered.latest(memory), mixture.shares
    pmf, above, masses = scratch[0], scratch[1], scratch[2]
    _fill_remembered(masses, shares, memory.guesses)
    masses[memory.current] += shares[_STAY]
    length = _choose_grid(mixture, memory, masses, beyond)
    floor, unit = mixture.floor, mixture.unit
    now, rises = trawl.cell_of(spread, floor, unit), shares[_UP] + shares[_JUMP]
    _fill_falls(above[:now], float(floor), float(unit), rises, shares[_DOWN], float(spread), memory.step)
    _fill_rises(above[now:length], float(unit), shares[_UP], memory.step, shares[_JUMP], _jump(memory))
    _add_trawl(above[:length], mixture)
    above[length - 1] = 0.0
    pmf[0] = max(shares[_TRAWL] + shares[_DOWN] + rises - above[0], 0.0)
    for k in range(length - 1):
        pmf[k + 1] = max(above[k] - above[k + 1], 0.0)
    for i in range(SIZE):
        cell = trawl.cell_of(memory.spreads[i], floor, unit) if unit > 1 else memory.spreads[i] - floor
        pmf[min(max(cell, 0), length - 1)] += masses[i]
    return length


@helper
def _fill_remembered(masses: Floats, shares: Floats, guesses: Floats) -> None:
    followers, recent, usual = shares[_REMEMBERED], shares[_REMEMBERED + 1], shares[_REMEMBERED + 2]
    for i in range(SIZE):
        masses[i] = followers * guesses[i] + recent * guesses[SIZE + i] + usual * guesses[2 * SIZE + i]


@helper
def _fill_likelihoods(mixture: Row, memory: Row, spread: int, out: Floats) -> None:
    """Write each part's probability of the cell that holds `spread`, as if the grid had no ends."""
    latest = remembered.latest(memory)
    high = mixture.floor - (mixture.floor - spread) // mixture.unit * mixture.unit
    low = high - mixture.unit
    out[_STAY] = 1.0 if low < latest <= high else 0.0
    out[_TRAWL] = _trawl_above(mixture, low) - _trawl_above(mixture, high)
    out[_DOWN] = _down_above(low, latest, memory.step) - _down_above(high, latest, memory.step)
    for part, scale in ((_UP, memory.step), (_JUMP, _jump(memory))):
        out[part] = _lomax(float(max(low - latest, 0)), scale) - _lomax(float(max(high - latest, 0)), scale)
    for guess in range(_PARTS - _REMEMBERED):
        out[_REMEMBERED + guess] = remembered.probability(memory, guess, low, high)


@helper
def _choose_grid(mixture: Row, memory: Row, masses: Floats, beyond: float) -> int:
    """Returns its length. The latest spread is at the top of a cell, so that staying is no widening."""
    spread, shares = remembered.latest(memory), mixture.shares
    low = min(max(spread - _reach(shares[_DOWN] / _BELOW_GRID, memory.step), 1), mixture.trawl_floor)
    rise = max(_reach(shares[_UP] / beyond, memory.step), _reach(shares[_JUMP] / beyond, _jump(memory)))
    cell = mixture.trawl_cells - 1
    while cell > 0 and shares[_TRAWL] * mixture.trawl_above[cell - 1] <= beyond:
        cell -= 1
    high = max(spread + rise, mixture.trawl_floor + mixture.trawl_unit * cell)
    for i in range(SIZE):
        low = min(low, memory.spreads[i]) if masses[i] > _BELOW_GRID else low
        high = max(high, memory.spreads[i]) if masses[i] > beyond else high
    mixture.unit = max(trawl.cell_of(high, low, MOST_CELLS - 2), 1)
    mixture.floor = spread - (spread - low) // mixture.unit * mixture.unit
    return trawl.cell_of(high, mixture.floor, mixture.unit) + 2


@inlined_helper
def _trawl_above(mixture: Row, spread: int) -> float:
    """The probability of passing a spread. Each cell above the floor is shared equally among its ticks."""
    position = (spread - mixture.trawl_floor) / mixture.trawl_unit
    if position < 0.0 or position >= mixture.trawl_cells - 1:
        return 1.0 if position < 0.0 else 0.0
    cell, above = int(position), mixture.trawl_above
    return float(above[cell] + (position - cell) * (above[cell + 1] - above[cell]))


@helper
def _add_trawl(above: Floats, mixture: Row) -> None:
    share, floor, unit = mixture.shares[_TRAWL], mixture.floor, mixture.unit
    highest = mixture.trawl_floor + mixture.trawl_unit * (mixture.trawl_cells - 1)
    for k in range(min(trawl.cell_of(highest, floor, unit), len(above))):
        above[k] += share * _trawl_above(mixture, floor + unit * k)


@inlined_helper
def _down_above(spread: float, latest: float, step: float) -> float:
    """The same for the step down, which ends at one tick or more."""
    if spread < 1 or spread >= latest:
        return 1.0 if spread < 1 else 0.0
    return (1.0 - _lomax(latest - 1.0 - spread, step)) / (1.0 - _lomax(latest - 1.0, step))


@reordering_helper
def _fill_falls(
    above: Floats, spread: float, unit: float, rises: float, down: float, latest: float, step: float
) -> None:
    for k in range(len(above)):
        above[k] = rises + down * _down_above(spread, latest, step)
        spread += unit


@reordering_helper
def _fill_rises(above: Floats, unit: float, up: float, step: float, jump: float, jump_scale: float) -> None:
    size = 0.0  # not `unit * k`, since only the newest processors turn several integers to floats at once
    for k in range(len(above)):
        above[k] = up * _lomax(size, step) + jump * _lomax(size, jump_scale)
        size += unit


@inlined_helper
def _jump(memory: Row) -> float:
    return float(2.0 * memory.step + 0.3 * remembered.latest(memory))


@inlined_helper
def _lomax(size: float, scale: float) -> float:
    """The probability that a step is over `size`. Its tail falls as the cube."""
    ratio = scale / (scale + size)
    return ratio * ratio * ratio


@helper
def _reach(rarity: float, scale: float) -> int:
    """The size that one step in `rarity` passes."""
    return int(min(scale * (rarity ** (1 / 3) - 1.0) + 1.0, 2.0**60)) if rarity > 1.0 else 0
