"""The decorators of compiled code, and a disk cache that cannot go stale.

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

from streamtick.jit.linking import HelperCompiler
from streamtick.jit.loading import load_quickly

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parents[1]
_MODELS = _PACKAGE / "models"

# Without numba's runtime nothing can be allocated, and passing an array costs no reference count.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_HELPER_OPTIONS = {**_OPTIONS, "pipeline_class": HelperCompiler, "no_cfunc_wrapper": True}


def helper(function: Function) -> Function:
    """Compile into whichever kernel calls it. From Python it runs as written."""
    return cast(Function, register_jitable(**_HELPER_OPTIONS)(function))


def inlined_helper(function: Function) -> Function:
    """A `helper` that is always copied into its caller, which can then drop the results that it ignores.

    A product and a sum in it may be rounded as one.
    """
    return cast(
        Function, register_jitable(forceinline=True, fastmath={"contract"}, **_HELPER_OPTIONS)(function)
    )


def reordering_helper(function: Function) -> Function:
    """A `helper` whose sums may be reordered, which lets them vectorise."""
    return cast(Function, register_jitable(fastmath={"reassoc", "contract"}, **_HELPER_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, and keep the result on disk."""
    folder = _cache_folder(Path(inspect.getfile(function)).resolve().parent)
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        compiled = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = theirs
    load_quickly(compiled)
    return cast(Function, compiled)


def needs_compiling(function: Any) -> bool:
    """Whether the next call of a kernel will have to run the compiler."""
    if not hasattr(function, "stats") or function.signatures:  # numba is switched off, or it is loaded
        return False
    folder = function.stats.cache_path
    return not (folder and any(Path(folder).glob(f"*.{function.__name__}-*.nbc")))


@functools.cache
def _cache_folder(source: Path) -> Path | None:
    if source.is_relative_to(_MODELS):
        name, files = "models", sorted(_MODELS.rglob("*.py"))
    else:
        name = source.relative_to(_PACKAGE).parts[0]
        source = _PACKAGE / name
        files = sorted([*source.rglob("*.py"), *_MODELS.rglob("*.py"), *_PACKAGE.glob("*.py")])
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
