"""Compile a helper only as far as a kernel needs it.

numba optimises every function together with all that it calls, and makes machine code of it. A helper eight
calls deep is so compiled nine times, though only the kernel's copy ever runs. This keeps a helper's code for
its callers to link, and leaves the optimiser nothing to do until the kernel.

It overrides two private methods of numba's. If they go, helpers are compiled in the usual, slower way.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_SUPPORTED = all(
    hasattr(JITCodeLibrary, name) for name in ("_optimize_final_module", "_get_module_for_linking")
)
_HAS_DROPPING_PASS = hasattr(binding.ModulePassManager, "add_global_dead_code_eliminate_pass")


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        _relink(self._for_callers, "linkonce_odr")
        _relink(self._final_module, "internal")  # so that they are dropped, as unused
        if not (_HAS_DROPPING_PASS and hasattr(self._codegen, "_pass_builder")):  # an older numba
            super()._optimize_final_module()
            return
        passes = binding.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder())

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


def _relink(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in ("external", "linkonce_odr"):
            function.linkage = linkage


class HelperCompiler(Compiler):  # type: ignore[misc]
    def __init__(
        self, typing_context: Any, target_context: Any, library: Any, *rest: Any, **named: Any
    ) -> None:
        if library is None and _SUPPORTED:
            library = _LinkOnlyLibrary(target_context.codegen(), "helper")
        super().__init__(typing_context, target_context, library, *rest, **named)
