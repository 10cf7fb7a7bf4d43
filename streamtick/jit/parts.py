"""Compile and cache some helpers apart from their callers, which reach them through a pointer.

A part that the settings do not need is then never compiled, and the others can be compiled at the same time.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import binding

from streamtick.jit.compiled import intrinsic, kernel


class _Entry(NamedTuple):
    part: str
    symbol: str
    """Of the pointer to it."""
    arguments: tuple[Any, ...]
    returns: Any


class Part:
    """Helpers that are compiled together. Call `load` with the state before any of them."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._entries: list[tuple[_Entry, Any]] = []
        self._pointers: list[ctypes.c_void_p] = []
        set_pointers: Any = intrinsic("pointers:set_all", self._entries)(lambda arrays: None)

        def load(arrays: Any) -> None:
            set_pointers(arrays)

        load.__name__ = load.__qualname__ = name
        self.load = kernel(load)

    def add(self, function: Callable[..., Any], arguments: Sequence[Any], returns: Any = None) -> Any:
        """What compiled code calls in place of a helper.

        A type is a number's or a tuple's, or else "state", or the place of a record in it, such as
        "state.signals.price". With no `returns`, the result is dropped.
        """
        symbol = f"streamtick.{self._name}.{len(self._entries)}"
        entry = _Entry(self._name, symbol, tuple(arguments), returns)
        self._entries.append((entry, function))
        self._pointers.append(ctypes.c_void_p())
        binding.add_symbol(symbol, ctypes.addressof(self._pointers[-1]))
        return intrinsic("pointers:call", entry)(lambda *values: function(*values))
