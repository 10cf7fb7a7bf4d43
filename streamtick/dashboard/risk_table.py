"""This module lays out the table of instruments as lines of a terminal.

It is laid out here, since a rich table would wrap or cut numbers in a narrow window, and cannot span columns.
"""

from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from streamtick.dashboard.board import VOLS_KEPT
from streamtick.dashboard.display import Cell, Tone
from streamtick.dashboard.overview import Column, Overview, Row, groups_of

STYLES: dict[Tone, str] = {"good": "green", "plain": "", "faint": "dim", "warn": "yellow", "bad": "bold red"}
BLOCKS, _ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.-=+*#@"

_TREND_WIDTHS = 20, 15, 12, 10, 6, 5  # each divides the bars kept
_LONGEST_NAME, _SHORTEST_NAME = 22, 10  # a name longer than the first is cut before a column goes
_STEADY_WIDTH = 5  # of a short number, so that columns stay put from frame to frame
_GIVEN_UP = (
    ("move", "vol"),
    ("extreme",),
    ("activity", "spread"),
    ("trend",),
    ("es_long", "es_short"),
    ("held",),
    ("price",),
    ("adds",),
)


def risk_lines(view: Overview, width: int, *, ascii_only: bool = False) -> list[Text]:
    """Two lines of headings, one for each row, and the total. A narrow window loses columns, never digits."""
    cells = [_cells(row) for row in view.rows]
    total = {"adds": view.total[1]} if view.total else {}
    headings = {each.field: Cell("  " * (each.field == "name") + each.heading) for each in view.columns}
    widths = {
        field: max(
            _STEADY_WIDTH, *(cell_len(row[field].text) for row in (headings, total, *cells) if field in row)
        )
        for field in headings
    }
    for group, members in groups_of(view.columns):
        widths[members[-1].field] += max(len(group) - _span(members, widths, 1), 0)
    gap = _fit(widths, width)
    columns = [column for column in view.columns if column.field in widths]

    def line(own: dict[str, Cell]) -> Text:
        text = Text(no_wrap=True, overflow="ellipsis")
        for column in columns:
            if (cell := own.get(column.field)) is None:
                break
            text.append(_padded(cell.text, widths[column.field], column.left), STYLES[cell.tone])
            text.append(" " * gap)
        return text

    rule = "-" if ascii_only else "─"
    above = [
        _above(group, members, _span(members, widths, gap), rule) for group, members in groups_of(columns)
    ]
    lines = [Text((" " * gap).join(above), "dim"), line(headings)]
    lines[1].stylize("dim")
    for row, own in zip(view.rows, cells, strict=True):
        if not row.missing:
            trend = sparkline(row.trend, widths.get("trend", 1), ascii_only=ascii_only)
            own["trend"] = Cell(trend, own["vol"].tone)
        lines.append(line(own).append(row.missing, "dim"))
        if row.alerts:
            lines[-1].stylize("reverse", 0, len(_padded(own["name"].text, widths["name"], True)))
    if view.total and "adds" in widths:
        room = _span(columns[: list(widths).index("adds")], widths, gap)
        words = _padded(f"  {view.total[0]}", room, True)
        lines.append(Text(f"{words}{' ' * gap}{view.total[1].text:>{widths['adds']}}", "bold"))
    for text in lines:
        text.rstrip()
    return lines


def sparkline(heights: Sequence[float], width: int, *, ascii_only: bool = False) -> str:
    """Newest on the right. Each character is the highest of its bars.

    >>> sparkline([0.0] * 30 + [0.3] * 29 + [1.0], 6), sparkline([0.3], 4)
    ('▁▁▁▃▃█', '   ▃')
    """
    blocks, each = _ASCII_BLOCKS if ascii_only else BLOCKS, VOLS_KEPT // width
    peaks = [max(heights[max(end - each, 0) : end]) for end in range(len(heights), 0, -each)]
    return "".join(blocks[round(peak * (len(blocks) - 1))] for peak in reversed(peaks)).rjust(width)


def _cells(row: Row) -> dict[str, Cell]:
    return {"name": Cell(f"! {row.name}", "bad") if row.alerts else Cell(f"  {row.name}"), **row.cells}


def _span(columns: Sequence[Column], widths: dict[str, int], gap: int) -> int:
    return sum(widths[each.field] + gap for each in columns) - gap


def _above(group: str, members: Sequence[Column], width: int, rule: str) -> str:
    if group and len(members) > 1:
        return (f" {group} " if width >= len(group) + 4 else group).center(width, rule)
    return _padded(group, width, members[0].left)


def _fit(widths: dict[str, int], width: int) -> int:
    """Change `widths` to fit, and return the gap between columns."""

    def spare(gap: int = 1) -> int:
        return width - sum(widths.values()) - gap * (len(widths) - 1)

    whole_name = widths["name"]
    widths["name"] = min(whole_name, _LONGEST_NAME)
    for fields in _GIVEN_UP:
        for field in fields if spare() < 0 else ():
            widths.pop(field, None)
    widths["name"] = min(whole_name, max(widths["name"] + spare(), _SHORTEST_NAME))
    gap = 2 if spare(2) >= 0 else 1
    if "trend" in widths:
        widths["trend"] = next(each for each in _TREND_WIDTHS if each <= widths["trend"] + spare(gap))
    return gap


def _padded(text: str, width: int, left: bool) -> str:
    if cell_len(text) > width:  # only a name: its two ends tell it from its kin
        end = text[-(width // 2 - 1) :] if text.isascii() else ""
        return set_cell_size(text, width - len(end) - 2) + ".." + end
    padding = " " * (width - cell_len(text))
    return text + padding if left else padding + text
