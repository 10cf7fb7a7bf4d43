"""Compile and cache some helpers apart from their callers, which reach them through a pointer.

A part that the settings do not need is then never compiled, and the others can be compiled at the same time.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, get_args

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from streamtick.jit.reference import Reference


class _Entry(NamedTuple):
    symbol: str
    """Of the pointer to it."""
    arguments: tuple[Any, ...]
    returns: Any

    def signature(self, given: Sequence[Any]) -> Any:
        """Numbers are converted to the declared type, and the state and its records are taken as given."""
        pairs = zip(self.arguments, given, strict=True)
        return _type_of(self.returns)(
            *(each if isinstance(own, str) else _type_of(own) for own, each in pairs)
        )

    def pointer(self, context: Any, module: Any, signature: Any) -> Any:
        function = context.call_conv.get_function_type(signature.return_type, signature.args)
        return module.globals.get(self.symbol) or ir.GlobalVariable(
            module, function.as_pointer(), self.symbol
        )


class Part:
    """Helpers that are compiled together. Call `load` with the state before any of them."""

    def __init__(self, name: str, kernel: Callable[[Any], Any]) -> None:
        self._name = name
        self._entries: list[tuple[_Entry, Any]] = []
        self._pointers: list[ctypes.c_void_p] = []

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            for entry, function in self._entries:
                own = entry.signature([_within(signature.args[0], each) for each in entry.arguments])
                pointer = entry.pointer(context, builder.module, own)
                builder.store(_define(context, builder.module, function, own), pointer)
            return context.get_dummy_value()

        set_pointers = intrinsic(lambda typing_context, arrays: (types.none(arrays), generate))
        set_pointers.compiled_as = self._entries

        def load(arrays: Any) -> None:
            set_pointers(arrays)

        load.__name__ = load.__qualname__ = name
        self.load = kernel(load)

    def add(self, function: Callable[..., Any], arguments: Sequence[Any], returns: Any = None) -> Any:
        """What compiled code calls in place of a helper.

        A type is a number's or a tuple's, or else "state", or the place of a record in it, such as
        "state.signals.price". With no `returns`, the result is dropped.
        """
        entry = _Entry(f"streamtick.{self._name}.{len(self._entries)}", tuple(arguments), returns)
        self._entries.append((entry, function))
        self._pointers.append(ctypes.c_void_p())
        binding.add_symbol(entry.symbol, ctypes.addressof(self._pointers[-1]))
        unloaded = f"the compiled code of {self._name} has not been loaded"

        def stand_in(*values: Any) -> Any:
            return function(*values)

        class Typing(AbstractTemplate):  # type: ignore[misc]
            key = stand_in

            def generic(self, given: Any, named: Any) -> Any:
                return entry.signature(given)

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            callee = builder.load(entry.pointer(context, builder.module, signature))
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, callee)):
                context.call_conv.return_user_exc(builder, RuntimeError, (unloaded,))
            status, result = context.call_conv.call_function(
                builder, callee, signature.return_type, signature.args, values
            )
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return result

        infer_global(stand_in, types.Function(Typing))
        lower_builtin(stand_in, types.VarArg(types.Any))(call)
        stand_in.compiled_as = entry  # type: ignore[attr-defined]
        return stand_in


def _type_of(declared: Any) -> Any:
    if members := get_args(declared):
        return types.BaseTuple.from_types(list(map(_type_of, members)))
    return {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}[declared]


def _within(arrays: Any, path: Any) -> Any:
    if not isinstance(path, str):
        return None
    _, *names = path.split(".")
    found = arrays[arrays.fields.index(names[0])].dtype if names else Reference(arrays)
    for name in names[1:]:
        found = found.typeof(name)
    return found


def _define(context: Any, module: Any, helper: Any, signature: Any) -> Any:
    """A function with exactly this signature, which calls the helper."""
    convention, returns = context.call_conv, signature.return_type
    function = ir.Function(
        module, convention.get_function_type(returns, signature.args), module.get_unique_name("entry")
    )
    function.linkage = "internal"
    builder = ir.IRBuilder(function.append_basic_block())
    callee = context.typing_context.resolve_value_type(helper)
    found = context.typing_context.resolve_function_type(callee, signature.args, {})
    result = context.get_function(callee, found)(
        builder, convention.decode_arguments(builder, signature.args, function)
    )
    if returns == types.none:
        convention.return_native_none(builder)
    else:
        result = context.cast(builder, result, found.return_type, returns)
        convention.return_value(builder, context.get_return_value(builder, returns, result))
    return function
