"""These checks make sure, before any long work, that a page can be drawn with the ``viz`` extra."""

from importlib.util import find_spec
from pathlib import Path

from streamtick.errors import InputError


def require_bokeh(purpose: str) -> None:
    """Refuse to go on without Bokeh. Call it before long work, and before importing a module that draws."""
    if find_spec("bokeh") is None:
        raise InputError(f"{purpose} needs Bokeh, which is streamtick's extra 'viz': pip install bokeh")


def check_page(flag: str, path: Path) -> None:
    """Refuse to start on a page that could not be written there."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{flag} must end in .html, got {path}")
    require_bokeh(flag)
