"""This module chooses the floor and the unit that turn spreads in ticks into a trawl's small counts."""

import math
from typing import Any

from numpy.typing import NDArray

from streamtick.jit.compiled import kernel

USUAL_CELLS = 48
"""The unit is chosen to put 99% of the spreads within this many cells."""


@kernel
def choose_grid(ring: NDArray[Any], first: int, end: int) -> tuple[int, int]:
    """The floor and unit for the spreads numbered `first` to `end` in a ring buffer."""
    floor = widest = int(ring[first % len(ring)])
    divisor = 0
    for index in range(first, end):
        value = int(ring[index % len(ring)])
        floor, widest, divisor = min(floor, value), max(widest, value), math.gcd(divisor, value)
    unit = divisor if widest > floor else 1
    while True:
        outside = 0
        for index in range(first, end):
            outside += ring[index % len(ring)] > floor + USUAL_CELLS * unit
        if 100 * outside <= end - first:
            return floor, unit
        unit *= 2
