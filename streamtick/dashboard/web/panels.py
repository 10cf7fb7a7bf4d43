"""This module renders the page's text. The templates escape everything, so no symbol acts as markup."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from streamtick.dashboard import text
from streamtick.dashboard.display import horizon_name
from streamtick.dashboard.freshness import light_cell, state_cell
from streamtick.dashboard.overview import groups_of
from streamtick.registry import FILTERS
from streamtick.signals import RefitSignal

templates = Environment(
    loader=PackageLoader(__package__, "assets"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)


def panel(name: str, *arguments: object) -> str:
    """One macro of ``panels.html``."""
    return str(getattr(templates.get_template("panels.html").module, name)(*arguments))


def _points(heights: Sequence[float], places: int) -> str:
    """Heights from 0 to 1 as an SVG line in a 100 by 20 box, newest on the right."""
    first = places - len(heights)
    return " ".join(
        f"{100 * (first + index) / max(places - 1, 1):.0f},{18 - 16 * height:.1f}"
        for index, height in enumerate(heights)
    )


def _estimates(refits: Sequence[RefitSignal]) -> dict[str, list[float]]:
    """Each parameter's values over the refits that were accepted."""
    values: dict[str, list[float]] = {}
    for refit in refits:
        for name, value in (refit.params or {}).items() if refit.accepted else ():
            values.setdefault(name, []).append(value)
    return values


def _scaled(values: Sequence[float]) -> list[float]:
    low, high = min(values), max(values)
    return [(value - low) / (high - low) if high > low else 0.5 for value in values]


templates.globals.update(
    text=text,
    filters=FILTERS,
    light_cell=light_cell,
    state_cell=state_cell,
    groups_of=groups_of,
    horizon_name=horizon_name,
    points=_points,
    estimates=_estimates,
    scaled=_scaled,
)
