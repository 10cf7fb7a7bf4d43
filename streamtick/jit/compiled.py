"""The decorators that mark code for compiling. numba is imported only on a miss in the cache."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from streamtick.jit.cache import Cache, cache_folder
from streamtick.jit.kinds import kind_of
from streamtick.jit.uncompiled import IS_UNCOMPILED, as_python

Function = TypeVar("Function", bound=Callable[..., Any])
Kinds = tuple[Hashable, ...]

KERNELS: dict[str, Kernel] = {}
"""By names that another process would give them too."""

_unregistered: list[Any] = []
_lock = threading.RLock()


def helper(function: Function) -> Function:
    """Compile into whichever kernel calls it. From Python it runs as written."""
    return _declare(function)


def inlined_helper(function: Function) -> Function:
    """A `helper` that is always copied into its caller, which can then drop the results that it ignores.

    A product and a sum in it may be rounded as one. numba passes both options on to all that it calls.
    """
    return _declare(function, forceinline=True, fastmath=frozenset({"contract"}))


def reordering_helper(function: Function) -> Function:
    """A `helper` whose sums may be reordered, which lets them vectorise."""
    return _declare(function, fastmath=frozenset({"reassoc", "contract"}))


def intrinsic(definition: str, *details: Any) -> Callable[[Function], Function]:
    """A `helper` for which compiled code runs other instructions than its body's.

    `definition` is a "module:function" in this folder. From the `details` and the types of the arguments it
    gives a signature and a generator of code, as for numba's ``intrinsic``. If it cannot be imported, the
    body is compiled.
    """

    def declare(function: Any) -> Any:
        function.compiled_as = definition, *details
        return _declare(function)

    return declare


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, and keep the result on disk. To compiled code it is a helper."""
    if IS_UNCOMPILED:
        return cast(Function, as_python(function))
    own = KERNELS[f"{function.__module__}.{function.__qualname__}"] = Kernel(function)
    loaded = own.loaded

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = tuple(map(kind_of, arguments))
        return (loaded.get(kinds) or own.load(kinds))(*arguments)

    vars(call).update(kernel=own, compiled_as=function)
    # Left unset, these would be those of its caller.
    return cast(Function, _declare(call, fastmath=False, forceinline=False))


class Kernel:
    """A function's machine code, for each kind of arguments that it has met."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.loaded: dict[Kinds, Callable[..., Any]] = {}

    @functools.cached_property
    def cache(self) -> Cache | None:
        folder = cache_folder()
        return Cache(self.function, folder) if folder else None

    def load(self, kinds: Kinds) -> Callable[..., Any]:
        with _lock:
            if kinds not in self.loaded:
                self.loaded[kinds] = (self.cache and self.cache.load(kinds)) or self._compile(kinds)
            return self.loaded[kinds]

    def _compile(self, kinds: Kinds) -> Callable[..., Any]:
        from streamtick.jit import compiler

        while _unregistered:
            compiler.register(_unregistered[-1])
            _unregistered.pop()
        entry, machine_code = compiler.compile_kernel(self.function, kinds)
        if self.cache and machine_code:
            self.cache.save(kinds, machine_code)
        return entry


def entry_point(function: Any, *example: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments of these kinds, which it does not check."""
    entry: Callable[..., Any] = (
        function if IS_UNCOMPILED else function.kernel.load(tuple(map(kind_of, example)))
    )
    return entry


def needs_compiling(function: Any, example: tuple[Any, ...] | None = None) -> bool:
    """Whether a kernel must be compiled for arguments like these. With none, whether it must for any."""
    if IS_UNCOMPILED:
        return False
    own, kinds = function.kernel, None if example is None else tuple(map(kind_of, example))
    is_loaded = own.loaded if kinds is None else kinds in own.loaded
    return not (is_loaded or (own.cache and own.cache.holds(kinds)))


def _declare(function: Function, **options: Any) -> Function:
    vars(function)["compiled_with"] = options
    _unregistered.append(function)
    return function


@intrinsic("reference:refer")
def by_reference(fields: Any) -> Any:
    """A stand-in for a named tuple, whose fields can be read until the calling kernel returns."""
    return fields


@intrinsic("prefetching:prefetch")
def prefetch(data: Any) -> None:
    """Start loading a record, or a contiguous array, into the processor's cache. It changes no result.

    Between two bars, other instruments push one's state out, and its many small loads would each wait.
    """
