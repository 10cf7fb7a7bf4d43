"""Remember which spreads an instrument has shown, how long each lasts, and which follows which.

Dealers favour some widths, such as round ones, in a way that no smooth distribution describes. The memory
changes only when the spread does, so a silence leaves nothing in it to take back.
"""

from streamtick.engine.risk.learning import averaged
from streamtick.engine.state.layout import Row, record_of
from streamtick.jit.compiled import helper, inlined_helper, reordering_helper

SIZE = 32
"""How many spreads are remembered. A new one takes the place of the least used."""

FOLLOWERS, RECENT, USUAL = GUESSES = range(3)
"""Where the spread may go: where it went from here before, after the last few changes, or after many."""

MEMORY = record_of(
    spreads=f"{SIZE}i8",
    stays=f"{SIZE}f4",  # for how many bars each has stayed
    visits=f"{SIZE}f4",
    counts=f"{(SIZE + 2) * SIZE}f4",  # rows of the changes to each: from each, then recent, then usual
    guesses=f"{len(GUESSES) * SIZE}f4",  # rows of probabilities, which follow from those
    departures="f8",  # the total of the latest spread's row
    current="i8",
    changes="i8",
    step="f8",  # the mean size of the last few changes, in ticks
    usual_step="f8",
)

_FADES = 1 - 1 / 100, 1 - 1 / 4, 1 - 1 / 80  # for each guess, at each change
_FADE_OF_STAYS = 1 - 1 / 30
_STEP, _USUAL_STEP = 8, 200  # changes
_LARGEST_STEP = 20.0  # times the recent ones, so that one bad quote is soon forgotten
_LEAST_REACH, _STEPS_IN_REACH = 200.0, 50.0
_TRACE = 1e-15  # added to each count, since subnormal numbers are slow
_EMPTY = 1e-6


@helper
def start(memory: Row, spread: int) -> None:
    for place in range(SIZE):
        _forget(memory, place)
    memory.current = memory.changes = 0
    memory.spreads[0] = spread
    memory.step = memory.usual_step = 1.0 + 0.05 * spread
    for guess in (RECENT, USUAL):
        memory.counts[_row(memory, guess)] = 1.0
    _guess(memory)


@inlined_helper
def latest(memory: Row) -> int:
    spread: int = memory.spreads[memory.current]
    return spread


@helper
def change(memory: Row, spread: int, run: int) -> None:
    """Take a new spread, after a `run` of bars in which the latest stayed."""
    old, new = memory.current, _place_of(memory, spread)
    memory.changes += 1
    size = min(float(abs(spread - latest(memory))), _LARGEST_STEP * memory.step)
    memory.step = averaged(memory.step, size, memory.changes + 1, _STEP)
    memory.usual_step = averaged(memory.usual_step, size, memory.changes + 1, _USUAL_STEP)
    memory.stays[old] = _FADE_OF_STAYS * float(memory.stays[old]) + run
    memory.visits[old] = _FADE_OF_STAYS * float(memory.visits[old]) + 1.0
    for guess in range(len(_FADES)):
        counts, fade = memory.counts[_row(memory, guess) :], _FADES[guess]
        for place in range(SIZE):
            counts[place] = fade * float(counts[place]) + _TRACE
        counts[new] += 1.0
    memory.current = new
    _guess(memory)


@reordering_helper
def probability(memory: Row, guess: int, low: int, high: int) -> float:
    """That a guess gives to the spreads above `low`, up to `high`."""
    guesses, total = memory.guesses[guess * SIZE :], 0.0
    for place in range(SIZE):
        total += guesses[place] * ((low < memory.spreads[place]) & (memory.spreads[place] <= high))
    return total


@reordering_helper
def _guess(memory: Row) -> None:
    """Each guess is among the other spreads within reach. One that knows of none says that the latest stays.

    A spread that is far away, such as a bad quote's, would put the whole forecast on a coarse grid.
    """
    spread, reach = latest(memory), int(min(max(_LEAST_REACH, _STEPS_IN_REACH * memory.step), 2.0**62))
    for guess in range(len(_FADES)):
        counts, out, total = memory.counts[_row(memory, guess) :], memory.guesses[guess * SIZE :], 0.0
        for place in range(SIZE):
            count, distance = float(counts[place]), abs(memory.spreads[place] - spread)
            count = count if (distance > 0) & (distance <= reach) else 0.0
            out[place], total = count, total + count
        scale = 1.0 / total if total > _EMPTY else 0.0
        for place in range(SIZE):
            out[place] = scale * float(out[place])
        out[memory.current] = 0.0 if scale else 1.0
        memory.departures = total if guess == FOLLOWERS else memory.departures


@inlined_helper
def _row(memory: Row, guess: int) -> int:
    """Where a guess's counts begin."""
    row: int = memory.current if guess == FOLLOWERS else SIZE + guess - RECENT
    return row * SIZE


@helper
def _place_of(memory: Row, spread: int) -> int:
    for place in range(SIZE):
        if memory.spreads[place] == spread:
            return place
    recent, usual = memory.counts[_row(memory, RECENT) :], memory.counts[_row(memory, USUAL) :]
    found, least = 0, 1e9
    for place in range(SIZE):
        use = (1.0 - _FADES[RECENT]) * float(recent[place]) + (1.0 - _FADES[USUAL]) * float(usual[place])
        if use < least and place != memory.current:
            found, least = place, use
    _forget(memory, found)
    memory.spreads[found] = spread
    return found


@helper
def _forget(memory: Row, place: int) -> None:
    memory.spreads[place], memory.stays[place], memory.visits[place] = 0, 0.0, 0.0
    for other in range(SIZE):
        memory.counts[place * SIZE + other] = 0.0
    for row in range(SIZE + 2):
        memory.counts[row * SIZE + place] = 0.0
