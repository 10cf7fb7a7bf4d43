"""This module lays out the table of instruments as lines of a terminal.

It is laid out here, since a rich table would wrap or cut numbers in a narrow window, and cannot span columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from streamtick.dashboard.board import VOLS_KEPT
from streamtick.dashboard.overview import Cell, Numbers, Overview, Row
from streamtick.dashboard.pulse import Tone

STYLES: dict[Tone, str] = {"good": "green", "plain": "", "faint": "dim", "warn": "yellow", "bad": "bold red"}

_BLOCKS, _ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.-=+*#@"
_TREND_WIDTHS = 20, 15, 12, 10, 6, 5  # each divides the bars kept
_LONGEST_NAME, _SHORTEST_NAME = 22, 10  # a name longer than the first is cut before a column goes
_STEADY_WIDTH = 4  # of a short number, so that columns stay put from frame to frame
_WIDTH_FOR_EXTRAS = 5  # which the trend gets first
_FIRST_NUMBER = 3
_OPTIONAL = "money", "extreme"  # shown only if some row has one
_GIVEN_UP = *_OPTIONAL, "es_bp", "trend", "var_bp", "spread", "activity", "vol", "es", "light"


class _Column(NamedTuple):
    field: str
    above: str
    heading: str
    left: bool = False


def risk_lines(view: Overview, width: int, *, ascii_only: bool = False) -> list[Text]:
    """Two lines of headings, then one for each row. A narrow window loses whole columns, never digits."""
    columns = [
        _Column("name", "", f"  {view.venue or 'symbol'}", left=True),
        _Column("state", "", "state", left=True),
        _Column("price", "", "price"),
        _Column("move", "last", "move"),
        _Column("vol", "", "vol"),
        _Column("trend", "", "trend", left=True),
        _Column("var", "VaR", "ticks"),
        _Column("var_bp", view.level, "bp"),
        _Column("es", "ES", "ticks"),
        _Column("es_bp", view.level, "bp"),
        _Column("money", "held", "VaR"),
        _Column("extreme", "3 sd", "move"),
        _Column("activity", "vs", "activ"),
        _Column("spread", "norm", "sprd"),
        _Column("light", "", "light", left=True),
    ]
    cells = [_cells(row) for row in view.rows]
    widths = {
        column.field: max(
            _STEADY_WIDTH,
            len(column.above),
            cell_len(column.heading),
            *(cell_len(row[column.field].text) for row in cells if column.field in row),
        )
        for column in columns
    }
    for field in _OPTIONAL:
        if not any(field in row and row[field].text for row in cells):
            del widths[field]
    gap = _fit(widths, width)
    columns = [column for column in columns if column.field in widths]

    def line(parts: Sequence[Cell]) -> Text:
        text = Text(no_wrap=True, overflow="ellipsis")
        for column, part in zip(columns, parts, strict=False):
            text.append(_padded(part.text, widths[column.field], column.left), STYLES[part.tone])
            text.append(" " * gap)
        return text

    lines = [
        line([Cell(column.above) for column in columns]),
        line([Cell(column.heading) for column in columns]),
    ]
    for heading in lines:
        heading.stylize("bold")
    for row, own in zip(view.rows, cells, strict=True):
        if isinstance(row.numbers, str):
            text = line([own[column.field] for column in columns[:_FIRST_NUMBER]]).append(row.numbers, "dim")
        else:
            trend = sparkline(row.numbers.trend, widths.get("trend", 1), ascii_only=ascii_only)
            own["trend"] = Cell(trend, row.numbers.vol.tone)
            text = line([own[column.field] for column in columns])
        if row.alerts:
            text.stylize("reverse", 0, len(_padded(own["name"].text, widths["name"], True)))
        lines.append(text)
    for text in lines:
        text.rstrip()
    return lines


def note_lines(view: Overview) -> list[Text]:
    return [Text(note.text, STYLES[note.tone]) for note in view.notes]


def legend(view: Overview) -> list[Text]:
    lines = (
        f"Over the next {view.horizon}, on the position's side or else the worse. Vol is in ticks.",
        "activ, sprd: activity and spread against normal.  ! alert  ~ warming  ( ) old",
    )
    return [Text(line, "dim") for line in lines]


def sparkline(heights: Sequence[float], width: int, *, ascii_only: bool = False) -> str:
    """Newest on the right. Each character is the highest of its bars.

    >>> sparkline([0.0] * 30 + [0.3] * 29 + [1.0], 6), sparkline([0.3], 4)
    ('▁▁▁▃▃█', '   ▃')
    """
    blocks, each = _ASCII_BLOCKS if ascii_only else _BLOCKS, VOLS_KEPT // width
    peaks = [max(heights[max(end - each, 0) : end]) for end in range(len(heights), 0, -each)]
    return "".join(blocks[round(peak * (len(blocks) - 1))] for peak in reversed(peaks)).rjust(width)


def _cells(row: Row) -> dict[str, Cell]:
    name = Cell(f"! {row.name}", "bad") if row.alerts else Cell(f"  {row.name}")
    numbers = vars(row.numbers) if isinstance(row.numbers, Numbers) else {}
    own = {field: cell for field, cell in numbers.items() if isinstance(cell, Cell)}
    return {"name": name, "state": row.state, "price": row.price, **own}


def _fit(widths: dict[str, int], width: int) -> int:
    """Change `widths` to fit, and return the gap between columns."""

    def spare(gap: int = 1) -> int:
        return width - sum(widths.values()) - gap * (len(widths) - 1)

    if spare() < _WIDTH_FOR_EXTRAS:
        del widths["move"]
    whole_name = widths["name"]
    widths["name"] = min(whole_name, _LONGEST_NAME)
    for field in _GIVEN_UP:
        if spare() < 0:
            widths.pop(field, None)
    widths["name"] = min(whole_name, max(widths["name"] + spare(), _SHORTEST_NAME))
    gap = 2 if spare(2) >= _WIDTH_FOR_EXTRAS else 1
    if "trend" in widths:
        widths["trend"] = next(each for each in _TREND_WIDTHS if each <= widths["trend"] + spare(gap))
    return gap


def _padded(text: str, width: int, left: bool) -> str:
    if cell_len(text) > width:  # only a name: its two ends tell it from its kin
        end = text[-(width // 2 - 1) :] if text.isascii() else ""
        return set_cell_size(text, width - len(end) - 2) + ".." + end
    padding = " " * (width - cell_len(text))
    return text + padding if left else padding + text
