"""``make wheel``, ``make installs`` and ``make lowest``. All need a package index."""

import argparse
import tempfile
from pathlib import Path

from tools.installs.cases import WHEEL, covering_set, try_each
from tools.installs.lowest import try_lowest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["wheel", "all", "lowest"])
    what = parser.parse_args().what
    with tempfile.TemporaryDirectory() as folder:
        if what == "lowest":
            try_lowest(Path(folder))
        else:
            try_each([WHEEL] if what == "wheel" else covering_set(), Path(folder))


if __name__ == "__main__":
    main()
