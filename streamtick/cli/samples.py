"""``streamtick samples`` copies the bundled simulated day to where the manual's examples look for it."""

from pathlib import Path

import streamtick
from streamtick.errors import InputError
from streamtick.export.drafts import draft_of


def samples(folder: Path = Path("replay_data"), /) -> None:
    """Copy the demo's simulated tick files to a folder, to try the manual's examples on.

    Args:
        folder: Where to put them. It is made if need be, and no file in it is replaced.

    Examples:
        # Two stocks and a currency pair, in ./replay_data
        streamtick samples
    """
    copies = {folder / source.name: source.read_bytes() for source in sample_files()}
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder: choose another")
    for path, content in copies.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists and is not the sample: choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in copies.items():
        if not path.exists():
            with draft_of(path, (), "the sample") as draft:
                draft.write_bytes(content)
        print(path)


def sample_files() -> list[Path]:
    """They are inside the package in a wheel, and beside it in a checkout."""
    package = Path(streamtick.__file__).parent
    return sorted(package.glob("replay_data/*.csv.gz")) or sorted(package.parent.glob("replay_data/*.csv.gz"))
