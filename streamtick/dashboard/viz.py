"""The `viz` extra, which every page for a browser needs."""

from importlib.util import find_spec
from pathlib import Path

from streamtick.errors import InputError


def require_bokeh(purpose: str) -> None:
    """Call this before any long work, and before importing a module that draws."""
    if find_spec("bokeh") is None:
        raise InputError(f"{purpose} needs Bokeh, which is streamtick's extra 'viz': pip install bokeh")


def check_page(flag: str, path: Path) -> None:
    """Refuse to start on a page that could not be written there."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{flag} must end in .html, got {path}")
    require_bokeh(flag)
