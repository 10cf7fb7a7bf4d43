"""Hand the declared functions to numba. Each use of its private API has a slower stand-in, should that go."""

import contextlib
import pkgutil
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import lower_builtin, overload

from streamtick.jit.kinds import Interned
from streamtick.jit.machine_code import MachineCode

_GONE = (ImportError, AttributeError)

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_HELPER_OPTIONS: dict[str, Any] = {}
_KERNEL_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": False, "forceinline": False}

with contextlib.suppress(*_GONE):
    from numba.core.cpu import CPUTargetOptions

    # Without numba's runtime nothing can be allocated, and passing an array costs no reference count.
    _OPTIONS |= {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
    _OPTIONS |= {"no_cfunc_wrapper": True} if hasattr(CPUTargetOptions, "no_cfunc_wrapper") else {}
    from streamtick.jit.linking import HelperCompiler, KernelCompiler

    _HELPER_OPTIONS["pipeline_class"], _KERNEL_OPTIONS["pipeline_class"] = HelperCompiler, KernelCompiler

_lost_intrinsics: list[Any] = []


def register(function: Any) -> None:
    """Let compiled code call a helper, a kernel or an intrinsic."""
    body = getattr(function, "compiled_as", function)
    if isinstance(body, tuple):
        try:
            _register_intrinsic(function, pkgutil.resolve_name(f"{__package__}.{body[0]}"), body[1:])
        except _GONE:
            _lost_intrinsics.append(body := function)
        else:
            return
    own = {
        name: set(each) if isinstance(each, frozenset) else each
        for name, each in function.compiled_with.items()
    }
    overload(function, jit_options=own | _OPTIONS | _HELPER_OPTIONS, strict=False)(lambda *_, **__: body)


def compile_kernel(function: Any, kinds: Sequence[Any]) -> tuple[Callable[..., Any], MachineCode | None]:
    """What to call, and what another process could load in its place."""
    dispatcher, signature = numba.njit(**_OPTIONS, **_KERNEL_OPTIONS)(function), tuple(map(_type_of, kinds))
    entry = dispatcher.compile(signature)
    if not _lost_intrinsics:  # whose bodies are not in the fingerprint
        with contextlib.suppress(*_GONE, ValueError):
            return entry, _machine_code(dispatcher.overloads[signature])
    return entry, None


def _register_intrinsic(function: Any, define: Callable[..., Any], details: Sequence[Any]) -> None:
    from numba.core.typing.templates import AbstractTemplate, infer_global

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: Any, named: Any) -> Any:
            return define(*details, *given)[0]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return define(*details, *signature.args)[1](context, builder, signature, values)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def _type_of(kind: Any) -> Any:
    match kind:
        case Interned():
            return _type_of(kind.compiled_as)
        case np.dtype() as dtype, dimensions, layout, is_writeable:
            return types.Array(numba.from_dtype(dtype), dimensions, layout, readonly=not is_writeable)
        case type() as own, *members:
            return types.BaseTuple.from_types(list(map(_type_of, members)), own)
    return types.none if kind is None else numba.from_dtype(np.dtype(kind))


def _machine_code(result: Any) -> MachineCode | None:
    c_helpers = pkgutil.resolve_name("numba._helperlib:c_helpers")
    library, module = result.library, result.library._final_module
    if library.has_dynamic_globals or result.environment.consts:  # which mean nothing to another process
        return None
    declared = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
    return MachineCode(
        library._get_compiled_object(),
        result.fndesc.llvm_cpython_wrapper_name,
        result.fndesc.env_name,
        [name for name in declared if not name.startswith("llvm.")],
        [name for name, address in c_helpers.items() if binding.address_of_symbol(name) == address],
    )
