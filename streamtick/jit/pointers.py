"""The intrinsics through which a part sets its pointers, and its callers follow them."""

from collections.abc import Sequence
from typing import Any, get_args

from llvmlite import ir
from numba import types
from numba.core import cgutils

from streamtick.jit.reference import Reference


def set_all(entries: Sequence[tuple[Any, Any]], arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for entry, function in entries:
            own = _signature(entry, [_within(arrays, each) for each in entry.arguments])
            pointer = _pointer(entry, context, builder.module, own)
            builder.store(_define(context, builder.module, function, own), pointer)
        return context.get_dummy_value()

    return types.none(arrays), generate


def call(entry: Any, *given: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = builder.load(_pointer(entry, context, builder.module, signature))
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, callee)):
            unloaded = f"the compiled code of {entry.part} has not been loaded"
            context.call_conv.return_user_exc(builder, RuntimeError, (unloaded,))
        status, result = context.call_conv.call_function(
            builder, callee, signature.return_type, signature.args, values
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return _signature(entry, given), generate


def _signature(entry: Any, given: Sequence[Any]) -> Any:
    """Numbers are converted to the declared type, and the state and its records are taken as given."""
    pairs = zip(entry.arguments, given, strict=True)
    return _type_of(entry.returns)(*(each if isinstance(own, str) else _type_of(own) for own, each in pairs))


def _pointer(entry: Any, context: Any, module: Any, signature: Any) -> Any:
    function = context.call_conv.get_function_type(signature.return_type, signature.args)
    return module.globals.get(entry.symbol) or ir.GlobalVariable(module, function.as_pointer(), entry.symbol)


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
