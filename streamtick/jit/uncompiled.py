"""Run kernels as plain Python under ``NUMBA_DISABLE_JIT=1``, for a debugger or a measure of coverage.

Compiled code reads the fields of a record as attributes, and lets arithmetic overflow in silence. Here numpy
is made to do the same.
"""

import functools
import importlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

SETTINGS_FILE = Path(".numba_config.yaml")
_MAY_BE_OFF = "NUMBA_DISABLE_JIT" in os.environ or os.path.exists(SETTINGS_FILE)  # noqa: PTH110 (never raises)
IS_UNCOMPILED = _MAY_BE_OFF and bool(importlib.import_module("numba").config.DISABLE_JIT)


class _Record(np.void):  # type: ignore[misc]
    """Unlike numpy's own, it puts a field such as ``mean`` or ``size`` before the method of that name."""

    def __getattribute__(self, name: str) -> Any:
        dtype = np.void.__getattribute__(self, "dtype")
        if name not in dtype.fields:
            return np.void.__getattribute__(self, name)
        value = self[name]
        return value.view((_Record, value.dtype)) if isinstance(value, np.void) else value

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def as_records(value: Any) -> Any:
    """When uncompiled, a view of an array, or of each in a named tuple, whose fields are attributes."""
    if IS_UNCOMPILED and isinstance(value, np.ndarray) and value.dtype.names:
        return value.view((_Record, value.dtype))
    if IS_UNCOMPILED and isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(as_records, value))
    return value


def as_python(kernel: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(kernel)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return kernel(*map(as_records, arguments))

    return run
