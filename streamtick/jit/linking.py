"""Compile a helper only as far as a kernel needs it.

numba optimises every function together with all that it calls, and makes machine code of it. A helper eight
calls deep is so compiled nine times, though only the kernel's copy ever runs. Here a helper keeps just its
own code. The kernel links each once, and optimises them all together.

It overrides private methods of numba's. If they go, functions are compiled in the usual, slower way.
"""

import functools
from types import SimpleNamespace
from typing import Any, ClassVar

from llvmlite import binding
from numba.core import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from streamtick.jit.shortcuts import in_a_hurry, shorten

_OVERRIDDEN = "_optimize_functions", "_optimize_final_module", "_get_module_for_linking", "_ensure_finalized"
_SUPPORTED = all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._callees: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        self._callees.append(library)

    def _optimize_functions(self, module: Any) -> None:
        """Left to the kernel's passes, which would do the same again."""
        module.data_layout = self._codegen._data_layout

    def _link_callees(self, module: Any) -> None:
        libraries = [self]
        for library in libraries:
            libraries += [
                each for each in dict.fromkeys(getattr(library, "_callees", ())) if each not in libraries
            ]
        if helpers := [each._final_module for each in libraries[1:] if isinstance(each, _Library)]:
            module.link_in(_joined(helpers))
        for library in libraries:  # numba's own come last, since only what is already called is taken
            if not isinstance(library, _Library):
                module.link_in(library._get_module_for_linking(), preserve=True)


class _HelperLibrary(_Library):
    @property
    def codegen(self) -> Any:
        """Python never calls a helper's code, which so needs no environment and no address."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        whole = self._final_module.clone()
        self._link_callees(whole)
        for function in _defined(whole):
            function.linkage = "linkonce_odr"
        return whole


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        module = self._final_module
        own = {function.name for function in _defined(module)}
        self._link_callees(module)
        for function in _defined(module):
            if function.name not in own:
                function.linkage = "internal"
        if not hasattr(self._codegen, "_pass_builder"):  # an older numba
            super()._optimize_final_module()
            return
        # numba would first prune reference counts, of which we have none, and tunes for long loops.
        tuning = binding.create_pipeline_tuning_options(int(config.OPT))
        tuning.loop_vectorization = tuning.slp_vectorization = bool(config.LOOP_VECTORIZE)
        tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)


def _joined(modules: list[Any]) -> Any:
    """By halves, since each link takes time for all that is already there."""
    if len(modules) == 1:
        return modules[0].clone()
    whole = _joined(modules[: len(modules) // 2])
    whole.link_in(_joined(modules[len(modules) // 2 :]))
    return whole


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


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
        compile_kernel = functools.partial(super().compile_extra, function)
        return in_a_hurry(compile_kernel, self.state.typingctx)
