"""Lay out Sphinx's sources. Only these copies get its directives, so the pages stay plain Markdown."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from tools.project import PAGES, ROOT, menu
from tools.site.python import python_pages

_LINK = re.compile(r"(?<=\]\()(?!https://|#)[^)#]+")
_HOME, _PYTHON = "README.md", "docs/python.md"
_SHOWN = {".py": "python", ".toml": "toml", ".txt": "text"}


def stage(folder: Path) -> None:
    """The README is the home page, and its table of pages is the menu."""
    pages = {page: _with_targets(page, folder) for page in PAGES}
    groups = menu()
    listed = {_HOME, *(page for group in groups.values() for page in group.values())}
    pages |= {page: _unlisted(text) for page, text in pages.items() if page not in listed}
    for caption, group in groups.items():
        entries = (f"{title} <{page}>" for title, page in group.items())
        pages[_HOME] += _toctree(entries, ":hidden:", f":caption: {caption}")
    pages["index.md"] = pages.pop(_HOME)
    reference = python_pages()
    pages[_PYTHON] += _toctree((f"python/{name}" for name in reference), ":maxdepth: 1")
    pages |= {f"docs/python/{name}.rst": text for name, text in reference.items()}
    for page, text in pages.items():
        _write(folder / page, text.encode())


def _with_targets(page: str, folder: Path) -> str:
    """The page's text, once the files that it links to are in `folder`. Source code gets a page."""

    def staged(link: re.Match[str]) -> str:
        name = os.path.normpath(Path(page).parent / link[0])
        source = ROOT / name
        if name == _HOME:
            return link[0].replace(_HOME, "index.md")
        if source.is_dir() or (source.is_file() and source.suffix in _SHOWN):
            _write(folder / f"{name}.md", _unlisted(_listing(source)).encode())
            return f"{link[0].rstrip('/')}.md"
        if source.is_file() and name not in PAGES:
            _write(folder / name, source.read_bytes())
        return link[0]

    return _LINK.sub(staged, (ROOT / page).read_text())


def _listing(source: Path) -> str:
    parts = [f"# `{source.relative_to(ROOT)}`"]
    for file in sorted(source.iterdir()) if source.is_dir() else [source]:
        if file.suffix in _SHOWN:
            parts += [f"## `{file.name}`"] * source.is_dir()
            parts += [f"````{_SHOWN[file.suffix]}\n{file.read_text()}````"]
    return "\n\n".join(parts)


def _unlisted(text: str) -> str:
    return f"---\norphan: true\n---\n{text}"


def _toctree(entries: Iterable[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
