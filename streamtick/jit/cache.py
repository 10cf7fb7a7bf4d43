"""Keep a kernel's machine code on disk, so that whatever happens to it there costs only compiling again.

numba's own cache misses an edit to a helper in another file, raises on a damaged file or a full disk, runs
code that it has not checked, and imports the whole compiler. Here each kind of arguments has one file, named
after all that went into it and with a checksum.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from streamtick.jit.fingerprint import fingerprint
from streamtick.jit.machine_code import MachineCode, link, numba_folder, processor
from streamtick.jit.uncompiled import SETTINGS_FILE

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).resolve().parents[1]
_CHECKSUM_BYTES = 32
_IDLE_SETTINGS = "NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER"
_DAY_S = 86_400
_UNUSED_DAYS, _MOST_VERSIONS = 30, 16


class Cache:
    """One kernel's files."""

    def __init__(self, function: Any, folder: Path) -> None:
        self._function, self._folder = function, folder
        self._name = f"{function.__module__}.{function.__name__}"

    def load(self, kinds: Hashable) -> Callable[..., Any] | None:
        path = self._path(kinds)
        try:
            content = path.read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(path, code):
                with contextlib.suppress(OSError):
                    os.utime(path)
                return link(pickle.loads(code), self._function.__name__)
        except FileNotFoundError:
            return None
        except Exception as error:  # numba's C modules may have changed in any way
            log.debug("cannot load %s: %r", path, error)
        _warn_once(f"the compile cache in {self._folder} is damaged or unreadable: compiling again")
        return None

    def save(self, kinds: Hashable, machine_code: MachineCode) -> None:
        path, code = self._path(kinds), pickle.dumps(machine_code)
        partial = path.with_suffix(f".{os.urandom(16).hex()}")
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

    def holds(self, kinds: Hashable | None) -> bool:
        """None stands for any."""
        with contextlib.suppress(OSError):
            return (
                any(self._folder.glob(f"{self._stem}-*.nbc")) if kinds is None else self._path(kinds).exists()
            )
        return False

    @functools.cached_property
    def _stem(self) -> str:
        return f"{self._name}-{fingerprint((self._function, _toolchain()))}"

    def _path(self, kinds: Hashable) -> Path:
        return self._folder / f"{self._stem}-{fingerprint((kinds, processor()))}.nbc"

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


@functools.cache
def _toolchain() -> list[Any]:
    """The versions and the settings of the compiler."""
    found: list[Any] = [sys.version, llvmlite.__version__, np.__version__]
    for file in numba_folder() / "_version.py", numba_folder() / "__init__.py", SETTINGS_FILE:
        with contextlib.suppress(OSError):
            found.append(file.read_bytes())
    settings = (name for name in os.environ if name.startswith("NUMBA_") and name not in _IDLE_SETTINGS)
    return found + [f"{name}={os.environ[name]}" for name in sorted(settings)]


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


@functools.cache
def _warn_once(message: str) -> None:
    log.warning(message)


@functools.cache
def cache_folder() -> Path | None:
    for root in _cache_roots():
        folder = root / "kernels"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "streamtick")
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute() and os.path.isdir(user_cache.parent):  # noqa: PTH112 (pathlib's can raise)
        yield user_cache / "streamtick"
    yield _PACKAGE / "__pycache__"
    try:
        private = Path(tempfile.gettempdir(), f"streamtick-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # nobody else can have planted code
        yield private
