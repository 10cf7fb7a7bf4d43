"""The demo and the tests, with every dependency at its lower bound."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tools.installs.shell import UV, require, run
from tools.installs.trial import try_out
from tools.project import EXTRAS, PROJECT, ROOT


def try_lowest(folder: Path) -> None:
    venv, pins = folder / "venv", folder / "pins.txt"
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")  # to leave nothing in the checkout
    declared = [
        *PROJECT["dependencies"],
        *(each for name in EXTRAS for each in PROJECT["optional-dependencies"][name]),
    ]
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    install: list[str | Path] = [UV, "pip", "install", "--python", venv]
    run(*install, "--resolution", "lowest-direct", *declared)
    pins.write_text(
        "".join(_pin(each, run(UV, "pip", "freeze", "--quiet", "--python", venv)) for each in declared)
    )
    print(pins.read_text(), flush=True)
    run(*install, "--constraint", pins, "--editable", ROOT)
    try_out(venv, EXTRAS, folder)
    print("works: the demo and each extra", flush=True)
    run(*install, "--constraint", pins, "--editable", f"{ROOT}[test]")
    sys.exit(subprocess.call([venv / "bin/pytest", "-q", "-n", "2", "--dist", "worksteal"], cwd=ROOT))


def _pin(requirement: str, installed: str) -> str:
    """A bound that the resolver had to go beyond is not tried by this, so it must be raised."""
    found = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if found is None:
        sys.exit(f"{requirement} has no lower bound")
    pin = re.sub(r"[-_.]", "[-_.]", found[1]) + "==" + re.escape(found[2]) + r"(\.0)*"
    require(
        re.search(f"(?im)^{pin}$", installed),
        f"{requirement} is too low, since this resolves to:\n{installed}",
    )
    return f"{found[1]}=={found[2]}\n"
