"""This module finds the real data, which lie beside the checkout since they are not ours to hand on."""

from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"


class MissingDataError(Exception):
    """Ends a paper's tables, so those on simulated data should come first."""


def shared_path(name: str) -> Path:
    if not (SHARED / name).exists():
        raise MissingDataError(f"../shared/{name}")
    return SHARED / name
