"""This module calls the two per-move kernels directly, which saves numba's dispatch on each call."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from streamtick.models.zipf import kernels


class _Entries:
    """The kernels' entry points. Each is compiled, or loaded, on its first use."""

    @cached_property
    def step_once(self) -> Callable[[kernels.Plain, float, float], tuple[float, float]]:
        return _entry(kernels.step_once, "(UniTuple(float64, 5), float64, float64)")

    @cached_property
    def tail_at(self) -> Callable[[float, float, float, float], tuple[float, float, float]]:
        return _entry(kernels.tail_at, "(float64, float64, float64, float64)")


def _entry(kernel: Any, types: str) -> Callable[..., Any]:
    """The kernel's machine code for these types. With numba switched off, it is the plain function."""
    entry: Callable[..., Any] = kernel.compile(types) if hasattr(kernel, "compile") else kernel
    return entry


ENTRIES = _Entries()
