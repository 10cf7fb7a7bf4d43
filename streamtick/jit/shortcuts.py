"""Leave out work of numba's that changes nothing in code which, like ours, allocates nothing.

It uses numba's private API. If that goes, compiling takes longer.
"""

import contextlib
import functools
import gc
from collections.abc import Iterator
from types import CodeType
from typing import Any

from numba import types

_FOR_NESTED_CODE = {"with_lifting", "inline_closure_likes", "make_function_op_code_to_jit_function"}
_FOR_ALLOCATIONS = {"ir_legalization", "nopython_rewrites"}  # these free variables and fuse array expressions

_operators: dict[Any, Any] = {}


def shorten(pipeline: Any, code: CodeType, *, allocates: bool) -> None:
    is_nested = code.co_exceptiontable or any(isinstance(each, CodeType) for each in code.co_consts)
    needless = (set() if is_nested else _FOR_NESTED_CODE) | (set() if allocates else _FOR_ALLOCATIONS)
    pipeline.passes = [step for step in pipeline.passes if step[0].name() not in needless]
    pipeline._runPass = functools.partial(_run_pass, pipeline)


def _run_pass(pipeline: Any, index: int, step: Any, state: Any) -> None:
    """Without telling listeners, for which numba spells out the type of the whole state every time."""
    step.analysis = pipeline._analysis
    step.run_initialization(state)
    step.run_pass(state)
    step.run_finalizer(state)


@contextlib.contextmanager
def hurrying(typing_context: Any) -> Iterator[None]:
    """Type each operator once for each kind of numbers, and put off looking for garbage, which is little."""
    if "resolve_function_type" in vars(typing_context):  # within another kernel
        yield
        return
    resolve, collects = typing_context.resolve_function_type, gc.isenabled()

    def remembering(function: Any, arguments: Any, named: Any) -> Any:
        is_operator = getattr(getattr(function, "typing_key", None), "__module__", None) == "_operator"
        if named or not (
            is_operator and all(isinstance(each, types.Number | types.Boolean) for each in arguments)
        ):
            return resolve(function, arguments, named)
        if (key := (function, *arguments)) not in _operators:
            _operators[key] = resolve(function, arguments, named)
        return _operators[key]

    typing_context.resolve_function_type = remembering
    gc.disable()
    try:
        yield
    finally:
        del typing_context.resolve_function_type
        if collects:
            gc.enable()
