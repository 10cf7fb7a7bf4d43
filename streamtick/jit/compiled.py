"""The decorators that mark code for compiling, and the place where the result is kept."""

from __future__ import annotations

import functools
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from streamtick.jit.internals import HELPER_OPTIONS, KERNEL_OPTIONS, OPTIONS, Part, is_on_disk, keep_on_disk
from streamtick.jit.uncompiled import IS_UNCOMPILED, as_python

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[1]

KERNELS: dict[str, Any] = {}
"""By names that another process would give them too."""


def helper(function: Function) -> Function:
    """Compile into whichever kernel calls it. From Python it runs as written."""
    return cast(Function, _as_helper(function))


def inlined_helper(function: Function) -> Function:
    """A `helper` that is always copied into its caller, which can then drop the results that it ignores.

    A product and a sum in it may be rounded as one. numba passes both options on to all that it calls.
    """
    return cast(Function, _as_helper(function, forceinline=True, fastmath={"contract"}))


def reordering_helper(function: Function) -> Function:
    """A `helper` whose sums may be reordered, which lets them vectorise."""
    return cast(Function, _as_helper(function, fastmath={"reassoc", "contract"}))


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, and keep the result on disk."""
    if IS_UNCOMPILED:
        return cast(Function, as_python(function))
    # Left unset, the last two would be those of whichever caller happened to compile it first.
    compiled = numba.njit(nogil=True, **OPTIONS, **KERNEL_OPTIONS, fastmath=False, forceinline=False)(
        function
    )
    if folder := _cache_folder():
        keep_on_disk(compiled, folder)
    KERNELS[f"{function.__module__}.{function.__qualname__}"] = compiled
    return cast(Function, compiled)


def part(name: str) -> Any:
    """A group of helpers that is compiled only if it is loaded. `parts.Part` says how to use it."""
    return Part(name, kernel)


def entry_point(function: Any, types: str) -> Callable[..., Any]:
    """A kernel's machine code for these types of arguments, to call without numba's dispatch."""
    return cast(Callable[..., Any], function if IS_UNCOMPILED else function.compile(types))


def needs_compiling(function: Any) -> bool:
    """Whether the next call of a kernel will have to run the compiler."""
    return not (IS_UNCOMPILED or function.signatures or is_on_disk(function))


def _as_helper(function: Any, **options: Any) -> Any:
    function.compiled_with = (
        options.get("forceinline"),
        sorted(options.get("fastmath", ())),
    )  # for its fingerprint
    return register_jitable(**options, **OPTIONS, **HELPER_OPTIONS)(function)


@functools.cache
def _cache_folder() -> Path | None:
    for root in _cache_roots():
        folder = root / "kernels"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "streamtick")
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute() and os.path.isdir(user_cache.parent):  # noqa: PTH112 (pathlib's can raise)
        yield user_cache / "streamtick"
    yield _PACKAGE / "__pycache__"
    try:
        private = Path(tempfile.gettempdir(), f"streamtick-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # nobody else can have planted code
        yield private
