"""The ways to install, and a set that has each source with each installer, and on two Pythons."""

import itertools
import os
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

from tools.installs import archives
from tools.installs.shell import UV, require, run
from tools.installs.trial import try_out
from tools.project import EXTRAS, ROOT

_OLDEST, _MIDDLE, _NEWEST = "python3.11", "python3.12", "python3.13"


class Case(NamedTuple):
    source: str
    installer: str
    python: str
    extras: tuple[str, ...] = ()


WHEEL = Case("wheel", "pip", sys.executable)


def covering_set() -> list[Case]:
    ways = [
        ("sdist", "uv", _OLDEST),
        ("git", "pip", _OLDEST),
        ("wheel", "uv", _NEWEST),
        ("sdist", "pip", _NEWEST),
        ("git", "uv", _NEWEST),
    ]
    choices = [*((extra,) for extra in EXTRAS), tuple(EXTRAS), ()]
    rounds = max(len(ways), len(choices))
    pairs = itertools.islice(zip(itertools.cycle(ways), itertools.cycle(choices)), rounds)
    return [
        Case("wheel", "pip", _OLDEST),
        *(Case(*way, extras) for way, extras in pairs),
        Case("wheel", "uv", _MIDDLE),
    ]


def try_each(cases: list[Case], folder: Path) -> None:
    for python in {case.python for case in cases}:
        require(shutil.which(python), f"this needs {python} on PATH")
        run(python, "--version")
    sdist, wheel = archives.build(folder / "dist")
    git = ROOT.as_uri().replace("file://", "git+file://localhost")  # older pips need a host
    urls = {"sdist": sdist.as_uri(), "wheel": wheel.as_uri(), "git": git}
    if len(cases) > 1:
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    for number, case in enumerate(cases):
        extras = f"[{','.join(case.extras)}]" if case.extras else ""
        _install(case, f"streamtick{extras} @ {urls[case.source]}", folder / "venv")
        (elsewhere := folder / f"case-{number}").mkdir()
        try_out(folder / "venv", case.extras, elsewhere)
        print(
            f"works: the {case.source}{extras}, by {case.installer}, on {Path(case.python).name}", flush=True
        )


def _install(case: Case, requirement: str, venv: Path) -> None:
    shutil.rmtree(venv, ignore_errors=True)
    run(case.python, "-m", "venv", venv, *(["--without-pip"] if case.installer == "uv" else []))
    if case.installer == "uv":
        run(UV, "pip", "install", "--python", venv, requirement, cwd=venv)
    else:
        run(venv / "bin/pip", "install", requirement, cwd=venv)
    # numba reuses a kernel only for the same path and time of change, and ours also for the same text.
    for source in venv.glob("lib/*/site-packages/streamtick/**/*.py"):
        os.utime(source, (1e9, 1e9))
