"""Keep a kernel's machine code on disk, so that whatever happens to it there costs only compiling again.

numba's own cache misses an edit to a helper in another file, raises on a damaged file or a full disk, and
runs code that it has not checked. It also imports all that it could ever compile, a quarter of a warm start.
Here each signature has one file, named after all that went into it and with a checksum, and loading needs
little of numba.

It uses numba's private API. If that goes, every start compiles.
"""

import contextlib
import functools
import glob
import hashlib
import logging
import os
import pickle
import sys
import time
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from streamtick.jit.fingerprint import fingerprint

log = logging.getLogger(__name__)

_rebuild, _reduce = CompileResult._rebuild, CompileResult._reduce
_CHECKSUM_BYTES = 32
_SETTINGS = "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML"
_DAY_S = 86_400
_UNUSED_DAYS, _MOST_VERSIONS = 30, 16


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Any, folder: Path) -> None:
        self._function, self._folder = function, folder
        self._name = f"{function.__module__}.{function.__name__}"

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        path = self._path(signature, target_context.codegen())
        try:
            content = path.read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(path, code):
                with contextlib.suppress(OSError):
                    os.utime(path)
                return _unpack(target_context, *pickle.loads(code))
        except FileNotFoundError:
            return None
        except Exception as error:  # unpickling can raise anything
            log.debug("cannot load %s: %r", path, error)
        _warn_once(f"the compile cache in {self._folder} is damaged or unreadable: compiling again")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which mean nothing to another process
            return
        path, code = self._path(signature, result.codegen), dumps(_pack(result))
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            self._folder.mkdir(exist_ok=True)  # not its parents, one of which may have to be private
            partial.write_bytes(_checksum(path, code) + code)
            partial.replace(path)
        except OSError as error:
            _warn_once(f"cannot write to {self._folder}, so the next start compiles too: {error.strerror}")
            with contextlib.suppress(OSError):
                partial.unlink()
        with contextlib.suppress(OSError):  # another process is doing the same
            self._remove_unused()

    def holds_any(self) -> bool:
        return bool(glob.glob(f"{self._stem}-*.nbc", root_dir=self._folder))  # noqa: PTH207 (never raises)

    @functools.cached_property
    def _stem(self) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        return f"{self._name}-{fingerprint((self._function, versions, settings))}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        return self._folder / f"{self._stem}-{fingerprint(repr((signature, codegen.magic_tuple())))}.nbc"

    def _remove_unused(self) -> None:
        """Only disuse tells an outdated file from another installation's."""
        versions = 0
        for used, file in sorted(
            ((each.stat().st_mtime, each) for each in self._folder.iterdir()), reverse=True
        ):
            is_own = file.name.startswith(f"{self._name}-")
            versions += is_own
            if time.time() - used > _DAY_S * (1 if is_own and versions > _MOST_VERSIONS else _UNUSED_DAYS):
                file.unlink()


def _pack(result: Any) -> tuple[Any, ...]:
    """Loading reads a kernel's bitcode only for its names, so it gets a module of just those."""
    (name, kind, (machine_code, bitcode)), *rest = _reduce(result)
    functions = list(result.library._final_module.functions)
    public = [each.name for each in functions if not each.is_declaration and each.linkage.name == "external"]
    names = binding.parse_assembly("\n".join(f'@"{each}" = global i8 0' for each in public)).as_bitcode()
    allocates = any(each.name.upper().startswith("NRT_") for each in functions)
    return bitcode, allocates, (name, kind, (machine_code, names)), *rest


def _unpack(target_context: Any, bitcode: bytes, allocates: bool, *reduced: Any) -> Any:
    if allocates:
        rtsys.initialize(target_context)
    result = _rebuild(target_context, *reduced)
    result.library._get_module_for_linking = lambda: binding.parse_bitcode(bitcode)
    return result


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


@functools.cache
def _warn_once(message: str) -> None:
    log.warning(message)


def keep_on_disk(dispatcher: Any, folder: Path) -> None:
    dispatcher._cache = _Cache(dispatcher.py_func, folder)


def is_on_disk(dispatcher: Any) -> bool:
    """For any types of arguments."""
    return isinstance(dispatcher._cache, _Cache) and dispatcher._cache.holds_any()
