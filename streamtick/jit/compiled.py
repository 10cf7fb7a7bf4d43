"""The decorators that mark code for compiling, and a disk cache of the result that cannot go stale.

numba checks only a kernel's own file before reusing its machine code, so an edit to a helper elsewhere
would be missed. Here the cache folder is named after every file that the kernel may draw on.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from streamtick.jit.internals import HELPER_OPTIONS, OPTIONS, load_quickly
from streamtick.jit.uncompiled import IS_UNCOMPILED, as_python

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[1]

_HELPER_OPTIONS = OPTIONS | HELPER_OPTIONS


def helper(function: Function) -> Function:
    """Compile into whichever kernel calls it. From Python it runs as written."""
    return cast(Function, register_jitable(**_HELPER_OPTIONS)(function))


def inlined_helper(function: Function) -> Function:
    """A `helper` that is always copied into its caller, which can then drop the results that it ignores.

    A product and a sum in it may be rounded as one. numba passes both options on to all that it calls.
    """
    return cast(
        Function, register_jitable(forceinline=True, fastmath={"contract"}, **_HELPER_OPTIONS)(function)
    )


def reordering_helper(function: Function) -> Function:
    """A `helper` whose sums may be reordered, which lets them vectorise."""
    return cast(Function, register_jitable(fastmath={"reassoc", "contract"}, **_HELPER_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, and keep the result on disk."""
    if IS_UNCOMPILED:
        return cast(Function, as_python(function))
    folder = _cache_folder(Path(inspect.getfile(function)).resolve().parent)
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        compiled = numba.njit(cache=folder is not None, nogil=True, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs
    load_quickly(compiled)
    return cast(Function, compiled)


def entry_point(function: Any, types: str) -> Callable[..., Any]:
    """A kernel's machine code for these types of arguments, to call without numba's dispatch."""
    return cast(Callable[..., Any], function if IS_UNCOMPILED else function.compile(types))


def needs_compiling(function: Any) -> bool:
    """Whether the next call of a kernel will have to run the compiler."""
    if IS_UNCOMPILED or function.signatures:
        return False
    folder = function.stats.cache_path
    return not (folder and any(Path(folder).glob(f"*.{function.__name__}-*.nbc")))


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    name = source.relative_to(_PACKAGE).parts[0]
    files = sorted(file for folder in {name, "models", "jit"} for file in (_PACKAGE / folder).rglob("*.py"))
    if name != "models":  # the only folder that uses nothing else of ours
        files += [_PACKAGE / each for each in ("registry.py", "signals.py", "ticks.py", "market/grid.py")]
    compiler = f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode()
    fingerprint = _digest(compiler, *(file.read_bytes() for file in files))
    for root in _cache_roots():
        folder = root / _digest(bytes(_PACKAGE)) / f"{name}-{fingerprint}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        for outdated in set(folder.parent.glob(f"{name}-*")) - {folder}:
            shutil.rmtree(outdated, ignore_errors=True)
        return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "streamtick")
    yield _PACKAGE / "__pycache__" / "kernels"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute() and user_cache.parent.is_dir():
        yield user_cache / "streamtick"
    try:
        private = Path(tempfile.gettempdir(), f"streamtick-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # nobody else can have planted code
        yield private


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]
