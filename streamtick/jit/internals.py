"""The speed-ups that lean on numba's private API, each with a slower stand-in for when that API has gone."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from numba.extending import register_jitable

from streamtick.jit.uncompiled import IS_UNCOMPILED

_GONE = (ImportError, AttributeError)

OPTIONS: dict[str, Any] = {"error_model": "numpy"}
HELPER_OPTIONS: dict[str, Any] = {}
KERNEL_OPTIONS: dict[str, Any] = {}
"""What a helper, and a kernel, are compiled with besides."""

with contextlib.suppress(*_GONE):
    from numba.core.cpu import CPUTargetOptions

    # Without numba's runtime nothing can be allocated, and passing an array costs no reference count.
    OPTIONS |= {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
    OPTIONS |= {"no_cfunc_wrapper": True} if hasattr(CPUTargetOptions, "no_cfunc_wrapper") else {}
    from streamtick.jit.linking import HelperCompiler, KernelCompiler

    HELPER_OPTIONS["pipeline_class"], KERNEL_OPTIONS["pipeline_class"] = HelperCompiler, KernelCompiler

try:
    from streamtick.jit.cache import is_on_disk, keep_on_disk
except _GONE:

    def keep_on_disk(dispatcher: Any, folder: Path) -> None:
        pass

    def is_on_disk(dispatcher: Any) -> bool:
        return False


class _Inseparable:
    """In place of a `Part`, it leaves helpers to be compiled with their callers."""

    def __init__(self, name: str, kernel: Callable[[Any], Any]) -> None:
        self.load = kernel(lambda arrays: None)

    def add(self, function: Any, arguments: Sequence[Any], returns: Any = None) -> Any:
        return function


Part: Any = _Inseparable
by_reference: Any = register_jitable(lambda fields: fields)
if not IS_UNCOMPILED:
    with contextlib.suppress(*_GONE):
        from streamtick.jit.reference import by_reference
    with contextlib.suppress(*_GONE):
        from streamtick.jit.parts import Part

__all__ = [
    "HELPER_OPTIONS",
    "KERNEL_OPTIONS",
    "OPTIONS",
    "Part",
    "by_reference",
    "is_on_disk",
    "keep_on_disk",
]
