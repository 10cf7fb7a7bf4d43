"""Digest all that goes into a function's machine code, and nothing else.

That is its bytecode, its compiler options and the value of every name that it can reach, and the same for
each function among those. Paths, comments, docstrings and the Python code around it do not count.
"""

import dis
import functools
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_COMPILER = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
_KNOWN_BY_VERSION = ("builtins", "math", "numba", "numpy")
_LOAD_FIRST_CONSTANT = bytes((dis.opmap["LOAD_CONST"], 0))


def fingerprint(value: Any) -> str:
    """An object with the attribute ``compiled_as`` counts as that.

    >>> fingerprint(lambda x: x + 1) == fingerprint(lambda x: x + 1) != fingerprint(lambda x: x + 2)
    True
    """
    words = "\0".join(_describe(value, (), {}))
    return hashlib.sha256(_COMPILER + words.encode(errors="backslashreplace")).hexdigest()[:24]


def _describe(value: Any, names: Sequence[str], seen: dict[Any, int]) -> Iterator[str]:
    """`names` are all that the code in hand uses, any of which may be an attribute of a module."""
    if isinstance(value, ModuleType):
        yield value.__name__
        key = value, names
        if value.__name__.partition(".")[0] not in _KNOWN_BY_VERSION and key not in seen:
            seen[key] = len(seen)
            yield from _named(vars(value), names, seen)
    elif hasattr(value, "compiled_as"):
        yield from _describe(value.compiled_as, names, seen)
    elif isinstance(value, FunctionType) and value.__module__.partition(".")[0] not in _KNOWN_BY_VERSION:
        yield from _function(value, seen)
    elif isinstance(value, type):
        yield repr((value, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)))
    elif isinstance(value, tuple | list):
        yield repr((type(value), getattr(value, "_fields", None), len(value)))
        for each in value:
            yield from _describe(each, names, seen)
    elif isinstance(value, np.dtype):
        yield _layout(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield repr((value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()))
    elif isinstance(value, CodeType):
        yield from _code(value, None, seen)
    elif callable(value) and hasattr(value, "__name__"):
        yield f"{getattr(value, '__module__', None)}.{value.__name__}"
    else:
        yield repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


@functools.cache
def _layout(dtype: np.dtype[Any]) -> str:
    """Its `repr` would do, but is slow for a large record."""
    if dtype.subdtype:
        return f"{_layout(dtype.base)}{dtype.shape}"
    fields = [(name, _layout(own[0]), own[1]) for name, own in (dtype.fields or {}).items()]
    return f"{dtype.str}{fields}"


def _function(function: FunctionType, seen: dict[Any, int]) -> Iterator[str]:
    if function in seen:
        yield f"function {seen[function]}"
        return
    seen[function] = len(seen)
    code, names = function.__code__, _names(function.__code__)
    yield from _describe(list(getattr(function, "compiled_with", {}).items()), (), seen)
    yield from _code(code, function.__doc__, seen)
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = function.__defaults__, *(function.__kwdefaults__ or {}).items()
    yield from _describe((closure, defaults), names, seen)
    yield from _named(function.__globals__, names, seen)


def _code(code: CodeType, docstring: str | None, seen: dict[Any, int]) -> Iterator[str]:
    counts = code.co_argcount, code.co_kwonlyargcount, code.co_flags
    yield repr((code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, counts))
    skips = code.co_consts[:1] == (docstring,) and _LOAD_FIRST_CONSTANT not in code.co_code
    yield from _describe(code.co_consts[skips:], (), seen)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return *code.co_names, *inner


def _named(namespace: dict[str, Any], names: Sequence[str], seen: dict[Any, int]) -> Iterator[str]:
    for name in names:
        if name in namespace:
            yield name
            yield from _describe(namespace[name], names, seen)
