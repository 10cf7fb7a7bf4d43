"""Write a cluster's directory in the present format: ``python -m tests.cluster.make_fixture``.

Do so for each new format, and never again after its release. Its ticks are simulated. It has two
generations, and batches that only some shards of each have journalled.
"""

import shutil
from pathlib import Path

from streamtick.cluster.layout import FORMAT
from tests.cluster.tools import clustered, crash_in_mid_batch, simulated

VERSIONS = Path(__file__).with_name("versions")
BATCHES = simulated(seconds=120)
TICKS = 216


def main():
    path = VERSIONS / str(FORMAT)
    shutil.rmtree(path, ignore_errors=True)
    with clustered(path, 2, killed=True) as rig:
        rig.send_all(BATCHES[:2])
    crash_in_mid_batch(path, 2, BATCHES[2:4], 3, stalled=0)
    crash_in_mid_batch(path, 3, BATCHES[2:3], 3, stalled=1)
    (path / "lock").unlink()
    print(f"wrote {path}")


if __name__ == "__main__":
    main()
