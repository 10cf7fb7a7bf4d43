"""The checkout, its pages, and what its ``pyproject.toml`` declares."""

import re
import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PROJECT: dict[str, Any] = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

_FOR_DEVELOPERS = ("bench", "docs", "installs", "lint", "test")
EXTRAS = sorted(name for name in PROJECT["optional-dependencies"] if name not in _FOR_DEVELOPERS)
"""Those for users."""

PAGES = sorted(
    str(path.relative_to(ROOT))
    for pattern in ("*.md", "docs/**/*.md", "replay_data/*.md")
    for path in ROOT.glob(pattern)
)


def menu() -> dict[str, dict[str, str]]:
    """The README's tables of pages: for each heading, the pages by their titles."""
    _, *groups = (ROOT / "README.md").read_text().partition("\n## Manual\n")[2].split("\n### ")
    row = re.compile(r"^\| \[(.*?)\]\((.*?)\)", re.MULTILINE)
    return {group.partition("\n")[0]: dict(row.findall(group)) for group in groups}
