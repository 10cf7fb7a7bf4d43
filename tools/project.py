"""The checkout, and what its ``pyproject.toml`` declares."""

import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PROJECT: dict[str, Any] = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

_FOR_DEVELOPERS = ("bench", "installs", "lint", "test")
EXTRAS = sorted(name for name in PROJECT["optional-dependencies"] if name not in _FOR_DEVELOPERS)
"""Those for users."""
