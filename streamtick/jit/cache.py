"""Keep a kernel's machine code on disk, so that whatever happens to it there costs only compiling again.

numba's own cache raises on a damaged file or a full disk, runs code that it has not checked, and has an index
that can come to name the wrong file. It also imports all that it could ever compile, a quarter of a warm
start. Here each signature has one file with a checksum, and loading needs only numba's runtime.

It uses numba's private API. If that goes, every start compiles.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import uuid
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

log = logging.getLogger(__name__)

_rebuild, _reduce = CompileResult._rebuild, CompileResult._reduce
_CHECKSUM_BYTES = 32


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Any, folder: Path) -> None:
        self._function, self._folder = function, folder

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        path = self._path(signature, target_context.codegen())
        try:
            content = path.read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(path, code):
                return _rebuild(target_context, *pickle.loads(code))
        except FileNotFoundError:
            return None
        except Exception as error:  # unpickling can raise anything
            log.debug("cannot load %s: %r", path, error)
        _warn_once(f"the compile cache in {self._folder} is damaged or unreadable: compiling again")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which mean nothing to another process
            return
        path, code = self._path(signature, result.codegen), dumps(_reduce(result))
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            self._folder.mkdir(exist_ok=True)  # not its parents, one of which may have to be private
            partial.write_bytes(_checksum(path, code) + code)
            partial.replace(path)
        except OSError as error:
            _warn_once(f"cannot write to {self._folder}, so the next start compiles too: {error.strerror}")
            with contextlib.suppress(OSError):
                partial.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        closure = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        key = function.__qualname__, function.__code__.co_firstlineno, signature, codegen.magic_tuple()
        digest = hashlib.sha256(repr(key).encode() + closure).hexdigest()[:32]
        return self._folder / f"{function.__module__}.{function.__name__}-{digest}.nbc"


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


@functools.cache
def _warn_once(message: str) -> None:
    log.warning(message)


def keep_on_disk(dispatcher: Any, folder: Path) -> None:
    dispatcher._cache = _Cache(dispatcher.py_func, folder)
