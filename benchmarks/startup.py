"""Seconds from starting ``streamtick replay`` to its first signal, warm and with nothing compiled."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import in_turns, report, verdict

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "replay_data" / "sim-stock.csv.gz"
YARDSTICK = "9b0778b"
"""A commit that compiled every model at its first start."""


class Start(NamedTuple):
    to_first_signal: float
    to_the_end: float


def replay(tree: Path, cache: Path) -> Start:
    command = [sys.executable, "-m", "streamtick", "replay", str(SAMPLE), "--out", "-"]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    started = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment, cwd=tree
    ) as process:
        assert process.stdout
        assert process.stdout.readline().startswith(b'{"kind"')
        elapsed = time.perf_counter() - started
        process.stdout.read()
    return Start(elapsed, time.perf_counter() - started)


def check_out(commit: str, folder: Path) -> bool:
    try:
        archive = subprocess.check_output(["git", "archive", commit, "streamtick"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    except (OSError, subprocess.CalledProcessError):
        print(f"\n{commit} cannot be had from git here, so the first start is compared with nothing")
        return False
    return True


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        trees = {"now": ROOT} | ({YARDSTICK: folder} if check_out(YARDSTICK, folder) else {})
        starts: dict[str, list[Start]] = {name: [] for name in trees}
        for turn in range(3):
            for name, tree in trees.items():
                starts[name].append(replay(tree, folder / f"{name}-{turn}"))
        for field in Start._fields:
            figures = {name: [getattr(each, field) for each in own] for name, own in starts.items()}
            now, *then = report(f"The first start, seconds {field.replace('_', ' ')}", figures)
            if then and field == "to_first_signal":
                verdict(f"over {YARDSTICK}", now / then[0], most=0.5)
        again = functools.partial(replay, ROOT, folder / "now-0")
        (warm,) = in_turns("Seconds to the first signal", {"warm": lambda: again().to_first_signal})
        verdict("seconds", warm, most=1)


if __name__ == "__main__":
    main()
