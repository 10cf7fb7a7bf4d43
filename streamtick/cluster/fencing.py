"""Fencing takes a folder over from a writer that may still be alive, with no lock and no clock.

Each writer has a *term*, and a directory of its own under that name. A successor renames its predecessor's,
and only then copies it. A writer looks for its own directory after each flush, and before it answers for
what it wrote. So all that was answered for is in the copy, and nothing that is written later can reach it.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamtick.errors import InputError
from streamtick.store.directory import DRAFT, JOURNAL, StateDirectory, sync_file, sync_folder
from streamtick.store.frames import has_frame_after

_FENCED = ".fenced"
_NAME = re.compile(r"term-(\d+)-(\d+)(\.draft|\.fenced)?")


class Term(NamedTuple):
    """Any shard of a later gateway outranks every shard of an earlier one."""

    gateway: int
    attempt: int = 0

    def within(self, folder: Path, ending: str = "") -> Path:
        return folder / f"term-{self.gateway}-{self.attempt}{ending}"


class Fenced(InputError):
    """A later term has begun."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)  # unpickling, as Ray does, calls this again with the same

    def __str__(self) -> str:
        return f"another process has taken over {self.args[0]}"


class TermDirectory(StateDirectory):
    """The state directory of one term. It vanishes when a successor takes over."""

    def check(self) -> None:
        try:
            self.path.stat()
        except FileNotFoundError:
            raise Fenced(self.path.parent) from None

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Raise `Fenced` in place of what goes wrong because the directory is gone."""
        try:
            yield
        except (InputError, OSError):
            self.check()
            raise


def create(folder: Path) -> TermDirectory:
    """Make a folder, with an empty state for its first writer to take over."""
    first = TermDirectory(Term(0).within(folder))
    folder.mkdir(0o700, exist_ok=True)
    first.path.mkdir(0o700)
    first.write_marker()
    sync_folder(folder.parent)
    return first


def latest_term(folder: Path) -> Term | None:
    """Find the highest term that has begun, even if it has not finished copying the state."""
    return max((term for term, _ in _terms(folder)), default=None)


def current_state(folder: Path) -> Path:
    if states := [path for _, path in _terms(folder) if path.suffix != DRAFT]:
        return states[-1]
    raise InputError(f"there is no state in {folder}")


def take_over(folder: Path, term: Term) -> TermDirectory:
    """Fence the last writer and copy its state. This is safe against a crash and against competing terms."""
    draft, directory = term.within(folder, DRAFT), TermDirectory(term.within(folder))
    draft.mkdir(0o700)  # first, so that an earlier term that is also here deletes nothing
    try:
        source = current_state(folder)
        _check_latest(folder, term)
        if source.suffix != _FENCED:
            source = source.rename(source.with_name(source.name + _FENCED))
        _copy(StateDirectory(source), draft)
        directory.path = draft.rename(directory.path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    sync_folder(folder)
    _check_latest(folder, term)
    for earlier, path in _terms(folder):
        if earlier < term:
            shutil.rmtree(path, ignore_errors=True)
    return directory


def _terms(folder: Path) -> list[tuple[Term, Path]]:
    names = map(_NAME.fullmatch, (path.name for path in folder.iterdir()))
    return sorted((Term(int(name[1]), int(name[2])), folder / name[0]) for name in names if name)


def _check_latest(folder: Path, term: Term) -> None:
    if latest_term(folder) != term:
        raise Fenced(folder)


def _copy(source: StateDirectory, target: Path) -> None:
    """Only the journal's end can still change. The other files are shared."""
    paths = list(source.path.iterdir())  # first, or a file that is started meanwhile would be shared
    changing = set()
    for position in reversed(source.positions(JOURNAL)):
        changing.add(path := source.file(JOURNAL, position))
        if has_frame_after(path, -1):
            break
    for path in paths:
        if path.suffix == DRAFT:
            continue
        if path not in changing:
            with contextlib.suppress(OSError):  # not all storage has links
                os.link(path, target / path.name)
                continue
        with Path(shutil.copy(path, target)).open("r+b") as copy:
            sync_file(copy.fileno())
    sync_folder(target)
