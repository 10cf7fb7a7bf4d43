"""Build the sdist and the wheel, and check them against the files that git knows."""

import sys
import tarfile
import zipfile
from pathlib import Path

from tools.installs.shell import require, run
from tools.project import ROOT


def build(folder: Path) -> tuple[Path, Path]:
    """The wheel is built from the sdist, so it proves that too."""
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (sdist,), (wheel,) = folder.glob("*.tar.gz"), folder.glob("*.whl")
    tracked = run("git", "ls-files", cwd=ROOT).splitlines()
    with tarfile.open(sdist) as packed:
        found = {name.partition("/")[2] for name in packed.getnames()} - {"PKG-INFO"}
    _compare(sdist, found, {name for name in tracked if not name.startswith((".ci/", ".github/", ".pre-"))})
    with zipfile.ZipFile(wheel) as zipped:
        found = {name for name in zipped.namelist() if ".dist-info/" not in name}
    code = {name.removeprefix("feeds/") for name in tracked if name.startswith(("streamtick/", "feeds/"))}
    sample = {
        f"streamtick/{name}"
        for name in tracked
        if name.startswith("replay_data/") and not name.endswith(".py")
    }
    _compare(wheel, found, code | sample | {"streamtick/py.typed", "streamtick_feeds/py.typed"})
    return sdist, wheel


def _compare(archive: Path, found: set[str], wanted: set[str]) -> None:
    require(found <= wanted, f"{archive.name} has files that git does not: {sorted(found - wanted)}")
    require(found >= wanted, f"{archive.name} lacks {sorted(wanted - found)}")
    print(f"{archive.name}: {len(found)} files, {archive.stat().st_size / 1e6:.1f} MB", flush=True)
