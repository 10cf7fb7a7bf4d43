"""Output is written to a draft and then renamed, so a file appears whole and never replaces an input."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamtick.errors import InputError

STANDARD_OUTPUT = Path("-")

_unfinished: list[Path] = []


@contextlib.contextmanager
def draft_of(path: Path, inputs: Sequence[Path], flag: str) -> Iterator[Path]:
    """Yield a temporary path, and move it to `path` if all goes well. Errors name the option `flag`."""
    if path == STANDARD_OUTPUT:
        raise InputError(f"{flag} must name a file, not standard output")
    target = path.resolve()
    if target.exists():
        if any(each.exists() and target.samefile(each) for each in inputs):
            raise InputError(f"{flag} {path} is one of the inputs: choose another name")
        if not target.is_file():
            raise InputError(f"{flag} {path} exists and is not a regular file")
    try:
        folder = Path(tempfile.mkdtemp(prefix=".streamtick-", dir=target.parent))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    _unfinished.append(folder)
    try:
        yield folder / "draft"
        (folder / "draft").replace(target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _unfinished.remove(folder)


def discard_unfinished() -> None:
    """Delete every open draft, for a process that is about to end without unwinding."""
    for folder in _unfinished.copy():
        shutil.rmtree(folder, ignore_errors=True)
