"""Leave out work of numba's that changes nothing in code which, like ours, allocates nothing.

It uses numba's private API. If that goes, compiling takes longer.
"""

import contextlib
import functools
import gc
import operator
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, CodeType, FunctionType
from typing import Any

from llvmlite.binding import ffi
from numba import types
from numba.core import base
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AbstractTemplate, _OverloadFunctionTemplate
from numba.extending import lower_builtin

_FOR_NESTED_CODE = {"with_lifting", "inline_closure_likes", "make_function_op_code_to_jit_function"}
_FOR_ALLOCATIONS = {"ir_legalization", "nopython_rewrites"}  # these free variables and fuse array expressions
_INHERITED = "fastmath", "forceinline", "nrt", "error_model"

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


def in_a_hurry(compile_kernel: Callable[[], Any], typing_context: Any) -> Any:
    """Compile with the replacements below in place, and put off looking for garbage, which is little."""
    with contextlib.ExitStack() as stack:

        def replace(owner: Any, name: str, make: Callable[[Any], Any]) -> None:
            if (usual := getattr(owner, name, None)) is not None:
                stack.enter_context(_replaced(owner, name, make(usual)))

        replace(types.Function, "get_call_type", _remembering_operators)
        replace(base, "_has_loc", functools.cache)
        replace(typing_context, "resolve_value_type", _remembering_functions)
        replace(_OverloadFunctionTemplate, "_get_impl", lambda _: _shared_implementation)
        replace(getattr(ffi.lib, "_lock", None), "_cblist", lambda _: [])  # they time each call of LLVM
        if gc.isenabled():
            gc.disable()
            stack.callback(_collect_later)
        return compile_kernel()


# Python 3.11 maps and unmaps memory whenever calls cross the end of a block of frames, which took a tenth of
# the time. A frame this large gets a block with room for all that are above it.
in_a_hurry.__code__ = in_a_hurry.__code__.replace(co_stacksize=70_000)


def _collect_later() -> None:
    """Count all that was made as old, or the collector would go through it once for each generation."""
    if not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()
    gc.enable()


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    own = vars(owner).get(name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        delattr(owner, name) if own is None else setattr(owner, name, own)


def _remembering_operators(usual: Any) -> Any:
    """Type each operator and function of `math` once for the same types, and not at each use in each pass."""

    def get_call_type(function: Any, context: Any, arguments: Any, named: Any) -> Any:
        if named or getattr(function.typing_key, "__module__", None) not in ("_operator", "math"):
            return usual(function, context, arguments, named)
        if (key := (function, *arguments)) not in _operators:
            _operators[key] = usual(function, context, arguments, named)
        return _operators[key]

    return get_call_type


def _remembering_functions(usual: Any) -> Any:
    """numba finds the type of a function only after failing to type it as a value."""

    @functools.cache
    def type_of(function: Any) -> Any:
        return _extreme(function, usual(function)) if function in (min, max) else usual(function)

    return lambda value: (
        type_of(value) if isinstance(value, FunctionType | BuiltinFunctionType) else usual(value)
    )


def _shared_implementation(template: Any, arguments: Any, named: Any) -> Any:
    """numba compiles a helper again if its caller has any other options, even ones that do not reach it."""
    flags = ConfigStack.top_or_none()
    inherited = [repr(getattr(flags, name, None)) for name in _INHERITED if name not in template._jit_options]
    key = template.context, tuple(arguments), tuple(named.items()), *inherited
    return template._impl_cache.get(key) or template._build_impl(key, arguments, named)


@functools.cache
def _extreme(function: Any, usual: Any) -> Any:
    """`min` or `max` of numbers as a comparison in place. numba compiles a function for each mix of types."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        beats = context.get_function(
            operator.lt if function is min else operator.gt, types.boolean(kind, kind)
        )
        return functools.reduce(
            lambda best, each: builder.select(beats(builder, (each, best)), each, best), values
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: Any, named: Any) -> Any:
            if len(given) < 2 or not all(isinstance(each, types.Integer | types.Float) for each in given):
                return None
            kind = self.context.unify_types(*given)
            return kind(*[kind] * len(given))

        def get_impl_key(self, signature: Any) -> Any:
            return lower

    lower_builtin(lower, types.VarArg(types.Any))(lower)
    return types.Function([Typing, *usual.templates])
