"""Run a program, and give up with its own words if it fails."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

UV = Path(sys.executable).with_name("uv")
_LONGEST_S = 600


def run(*command: str | Path, cwd: Path | None = None, fails: bool = False) -> str:
    """All that it printed."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command,
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=_LONGEST_S,
    )
    as_expected = bool(done.returncode) == fails and not (fails and "Traceback" in done.stdout)
    require(as_expected, f"{shlex.join(map(str, command))} exited with {done.returncode}:\n{done.stdout}")
    return done.stdout


def require(holds: object, otherwise: str) -> None:
    if not holds:
        sys.exit(otherwise)
