"""Run what numba has compiled, without importing numba, which would be a third of a warm start.

The code needs only llvmlite to link it, and two of numba's C modules, which are loaded from their files.
"""

import builtins
import ctypes
import functools
import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class MachineCode(NamedTuple):
    object_file: bytes
    entry: str
    """The function that takes Python's objects."""
    environment: str
    """The variable in which that expects numba's record of its module."""
    imports: list[str]
    maths: list[str]
    """The functions of the C library that numba supplies itself."""


def numba_folder() -> Path:
    spec = importlib.util.find_spec("numba")
    if not (spec and spec.origin):
        raise ModuleNotFoundError("No module named 'numba'")
    return Path(spec.origin).parent


@functools.cache
def processor() -> tuple[str, ...]:
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def link(code: MachineCode, name: str) -> Callable[..., Any]:
    from llvmlite import binding

    helpers, functions = _c_modules()
    for each in code.maths:
        binding.add_symbol(each, helpers.c_helpers[each])
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    linker = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    if not all(map(binding.address_of_symbol, code.imports)):
        importlib.import_module("numba")  # which loads Intel's vector maths, if that is installed
    if missing := [each for each in code.imports if not binding.address_of_symbol(each)]:
        raise ImportError(f"nothing defines {missing}")  # LLVM would end the process
    linker.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
    linker.finalize_object()
    environment = functions.Environment(vars(builtins))
    ctypes.c_void_p.from_address(linker.get_global_value_address(code.environment)).value = id(environment)
    address = linker.get_function_address(code.entry)
    entry: Callable[..., Any] = functions.make_function(builtins, name, "", address, environment, linker)
    return entry


@functools.cache
def _c_modules() -> list[Any]:
    """numba's helpers and its maker of functions, with their symbols made known to LLVM."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    modules = [_c_module("numba._helperlib"), _c_module("numba._dynfunc")]
    for module in modules:
        for name, address in module.c_helpers.items():
            binding.add_symbol(f"numba_{name}", address)
    binding.add_symbol("_Py_NoneStruct", id(None))
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            binding.add_symbol(f"PyExc_{name}", id(value))  # numba's code wants the class, not its variable
    return modules


def _c_module(name: str) -> Any:
    if "numba" in sys.modules:
        return importlib.import_module(name)
    spec = importlib.machinery.PathFinder.find_spec(name, [str(numba_folder())])
    if not (spec and spec.loader):
        raise ModuleNotFoundError(f"No module named {name!r}")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)  # so that numba, if it comes, imports it in the usual way
    return module
