"""The speed-ups that lean on numba's private API, each with a slower stand-in for when that API has gone."""

import contextlib
from pathlib import Path
from typing import Any

from numba.extending import register_jitable

from streamtick.jit.uncompiled import IS_UNCOMPILED

_GONE = (ImportError, AttributeError)

OPTIONS: dict[str, Any] = {"error_model": "numpy"}
HELPER_OPTIONS: dict[str, Any] = {}
"""What a helper is compiled with besides."""

with contextlib.suppress(*_GONE):
    from numba.core.cpu import CPUTargetOptions

    # Without numba's runtime nothing can be allocated, and passing an array costs no reference count.
    OPTIONS |= {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
    HELPER_OPTIONS |= {"no_cfunc_wrapper": True} if hasattr(CPUTargetOptions, "no_cfunc_wrapper") else {}
    from streamtick.jit.linking import HelperCompiler

    HELPER_OPTIONS["pipeline_class"] = HelperCompiler

try:
    from streamtick.jit.cache import keep_on_disk
except _GONE:

    def keep_on_disk(dispatcher: Any, folder: Path) -> None:
        pass


by_reference: Any = register_jitable(lambda fields: fields)
if not IS_UNCOMPILED:
    with contextlib.suppress(*_GONE):
        from streamtick.jit.reference import by_reference

__all__ = ["HELPER_OPTIONS", "OPTIONS", "by_reference", "keep_on_disk"]
