"""This module calls the two per-move kernels directly, which saves numba's dispatch on each call."""

from collections.abc import Callable
from functools import cached_property

from streamtick.jit.compiled import entry_point
from streamtick.models.zipf import kernels


class _Entries:
    """The kernels' entry points. Each is compiled, or loaded, on its first use."""

    @cached_property
    def step_once(self) -> Callable[[kernels.Plain, float, float], tuple[float, float]]:
        return entry_point(kernels.step_once, "(UniTuple(float64, 5), float64, float64)")

    @cached_property
    def tail_at(self) -> Callable[[float, float, float, float], tuple[float, float, float]]:
        return entry_point(kernels.tail_at, "(float64, float64, float64, float64)")


ENTRIES = _Entries()
