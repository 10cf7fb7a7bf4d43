"""Compile a helper only as far as a kernel needs it.

numba optimises every function together with all that it calls, and makes machine code of it. A helper eight
calls deep is so compiled nine times, though only the kernel's copy ever runs. Here a helper keeps just its
own code. The kernel links each once, and optimises them all together.

It overrides private methods of numba's. If they go, functions are compiled in the usual, slower way.
"""

from types import SimpleNamespace
from typing import Any, ClassVar

from llvmlite import binding
from numba.core.codegen import CPUCodegen, JITCodeLibrary
from numba.core.compiler import Compiler

from streamtick.jit.shortcuts import hurrying, shorten

_SUPPORTED = all(
    hasattr(JITCodeLibrary, name) for name in ("_optimize_final_module", "_get_module_for_linking")
)
_HAS_NEW_PASSES = hasattr(CPUCodegen, "_pass_builder") and hasattr(
    binding.ModulePassManager, "add_global_dead_code_eliminate_pass"
)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """numba would set up its passes for each function that is only declared, too."""
        defined = [each for each in module.functions if not each.is_declaration]
        module.data_layout = self._codegen._data_layout
        super()._optimize_functions(SimpleNamespace(functions=defined) if _HAS_NEW_PASSES else module)


class _HelperLibrary(_Library):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._callees: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        self._callees.append(library)

    def _optimize_final_module(self) -> None:
        self._own = self._final_module.clone()
        _relink(self._final_module, "internal", "external", "linkonce_odr")  # so that they are dropped
        if not _HAS_NEW_PASSES:  # an older numba
            super()._optimize_final_module()
            return
        passes = binding.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder())

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        libraries = [self]
        for library in libraries:
            libraries += [
                each for each in dict.fromkeys(getattr(library, "_callees", ())) if each not in libraries
            ]
        whole = self._own.clone()
        # numba's own libraries come last, since only what is already called is taken from them.
        for library in sorted(libraries[1:], key=lambda each: not isinstance(each, _HelperLibrary)):
            module = (
                library._own if isinstance(library, _HelperLibrary) else library._get_module_for_linking()
            )
            whole.link_in(module, preserve=True)
        _relink(whole, "linkonce_odr", "external")
        return whole


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        # Another process may have given the same name to a helper for other types, and both may be loaded.
        _relink(self._final_module, "internal", "linkonce_odr")


def _relink(module: Any, linkage: str, *former: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in former:
            function.linkage = linkage


class HelperCompiler(Compiler):  # type: ignore[misc]
    library: ClassVar[type[Any]] = _HelperLibrary

    def __init__(
        self, typing_context: Any, target_context: Any, library: Any, *rest: Any, **named: Any
    ) -> None:
        if library is None and _SUPPORTED:
            library = self.library(target_context.codegen(), "streamtick")
            library.enable_object_caching()
        super().__init__(typing_context, target_context, library, *rest, **named)

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for each in pipelines:
            shorten(each, self.state.func_id.code, allocates=self.state.flags.nrt)
        return pipelines


class KernelCompiler(HelperCompiler):
    library = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        with hurrying(self.state.typingctx):
            return super().compile_extra(function)
