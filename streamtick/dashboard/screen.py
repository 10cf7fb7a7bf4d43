"""This module draws the terminal view as signals arrive: the book, the instruments and the alerts."""

import contextlib
import math
import textwrap
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.text import Text

from streamtick.dashboard import book_panel
from streamtick.dashboard.board import Board
from streamtick.dashboard.display import Display
from streamtick.dashboard.keys import after_key, choices_of, keyboard
from streamtick.dashboard.listener import Listener
from streamtick.dashboard.overview import Overview, notes_of
from streamtick.dashboard.risk_table import STYLES, risk_lines
from streamtick.dashboard.view import View
from streamtick.wire.subscriber import Subscription

_LEAST_ALERTS = 2
_OTHER_BOOKS = 2
_CHART_HEIGHTS = (36, 5), (28, 3), (22, 2)  # in a window of at least so many lines
_ROOMY = 28
_FRAME_S, _LONGEST_FRAME_S = 0.1, 1.0
_LISTENING_PER_DRAWING = 9  # it may share a process with the engine


class Screen:
    """A frame that fits in `height` lines. With no height, it has every row and every alert."""

    def __init__(
        self, view: View, height: int | None = None, *, has_keys: bool = False, only_alerts: bool = False
    ) -> None:
        self._view, self._height = view, math.inf if height is None else height
        self._has_keys, self._only_alerts = has_keys, only_alerts
        self._space = [Text()] * (self._height >= _ROOMY)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        top, bottom = list(self._top(console, options)), list(self._bottom())
        room = self._height - len(top) - len(bottom)
        table = [] if self._only_alerts else self._table(options, room)
        lines = [*top, *table, *self._alerts(room - len(table)), *bottom]
        for line in lines[: int(min(self._height, len(lines)))]:
            line.no_wrap = line.no_wrap or not math.isinf(self._height)
            line.overflow = "crop" if options.ascii_only else "ellipsis"
            line.plain = line.plain.encode(options.encoding, "replace").decode(options.encoding)
            yield line

    def _top(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        view, width, ascii_only = self._view, options.max_width, options.ascii_only
        yield from self._title(width)
        if view.complaint:
            yield Text(view.complaint, "yellow")
        if not view.books or self._only_alerts:
            return
        book, *others = view.books
        yield from self._space
        yield from book_panel.heading(book).wrap(console, width)
        yield from book_panel.figure_lines(book, width, ascii_only=ascii_only)
        if book.contributions:
            yield book_panel.contributions_line(book, width)
        height = next((lines for least, lines in _CHART_HEIGHTS if self._height >= least), 0)
        if height and book.outcomes:
            is_plain = ascii_only or console.no_color or not console.color_system
            yield from book_panel.chart_lines(book, view.times, width, height, is_plain=is_plain)
        most = len(others) if math.isinf(self._height) else _OTHER_BOOKS
        yield from map(book_panel.one_line, others[:most])
        if hidden := others[most:]:
            yield Text(
                f"{len(hidden):,} more books, {sum(bool(each.why) for each in hidden):,} in doubt", "dim"
            )

    def _title(self, width: int) -> Iterator[Text]:
        view, banner = self._view, self._view.banner
        style = f"bold reverse {STYLES[banner.tone]}"
        if banner.tone in ("warn", "bad"):
            title = Text(f" {banner.label}: {banner.detail}".ljust(width), style)
        else:
            title = Text.assemble(
                (f" {banner.label} ", style), (f" {view.time or 'no bar has closed yet'}", "bold")
            )
        if upcoming := view.upcoming:
            due = f"Next: {upcoming[0]}"
            if (gap := width - title.cell_len - len(due)) < 2:
                yield title
                title, gap = Text(), 0
            title.append(" " * gap + due)
        yield title

    def _table(self, options: ConsoleOptions, room: float) -> list[Text]:
        """It gives up rows until every one that is shown has its notes."""
        view = self._view
        if not view.board.entries:
            return []
        alerts = len(view.alerts(_LEAST_ALERTS + 2 * len(self._space)))
        room -= (
            4 + bool(view.books) + 2 * len(self._space) + alerts
        )  # its headings and total, and the alerts' own
        whole = view.table.overview(None if math.isinf(room) else max(int(room), 1))
        for count in range(len(whole.rows), 0, -1):
            table = replace(whole, rows=whole.rows[:count], hidden=whole.hidden + len(whole.rows) - count)
            notes = note_lines(table, options.max_width)
            if count + len(notes) <= room:
                break
        spaced = count + len(notes) < room or self._space
        return [*[Text()] * bool(spaced), *table_lines(table, options), *notes]

    def _alerts(self, room: float) -> list[Text]:
        view = self._view
        if not (view.board.entries or view.books):
            return []
        most = None if math.isinf(room) else max(int(room) - 1 - len(self._space), 0)
        return [*self._space, *alert_lines(view, most)]

    def _bottom(self) -> Iterator[Text]:
        health = self._view.board.pulse.feed_health()
        if health and (self._space or not (self._has_keys and self._view.books)):
            yield from self._space
            yield Text(health, "dim")
        if self._has_keys:
            names = {key: name for key, (name, _) in choices_of(self._view).items()}
            names |= {"a": "back" if self._only_alerts else "alerts", "q": "quit"}
            keys = (Text.assemble((key, "bold"), (f" {name}", "dim")) for key, name in names.items())
            yield Text("  ").join(keys)


def table_lines(table: Overview, options: ConsoleOptions) -> Iterator[Text]:
    count = (f"Top {len(table.rows):,} of " if table.hidden else "") + table.tally
    if len(count) + len(table.meaning) + 2 > options.max_width:
        count = count.replace(" instruments", "")
    yield Text.assemble((table.meaning, "bold"), ". " * bool(table.meaning), count)
    yield from risk_lines(table, options.max_width, ascii_only=options.ascii_only)


def note_lines(table: Overview, width: int) -> list[Text]:
    return [
        Text(line, STYLES[note.tone])
        for note in notes_of(table.rows)
        for line in textwrap.wrap(note.text, max(width, 20), subsequent_indent="  ", break_on_hyphens=False)
    ]


def alert_lines(view: View, most: int | None) -> Iterator[Text]:
    alerts = view.alerts(most)
    yield Text(view.alerts_heading, "bold" if alerts else "dim")
    times = max((len(each.time) for each in alerts), default=0)
    for each in alerts:
        style = "red" if each.state.tone == "bad" else "dim"
        yield Text(f"{each.state.text:6} {each.time:>{times}} {each.name} {each.text}", style)


def follow(
    subscription: Subscription,
    board: Board,
    display: Display,
    console: Console,
    check: Callable[[], object] = lambda: None,
) -> Display:
    """Keep `board` up to date, and show it if `console` is a terminal, until a replay ends or q is typed.

    `check` is called at every frame, and may raise to end it sooner. Returns the choices as keys left them.
    """
    listener = Listener(subscription, board)
    drawing_s, only_alerts = 0.0, False
    with (
        keyboard() if console.is_terminal else contextlib.nullcontext() as typed,
        Live(console=console, auto_refresh=False, transient=True, vertical_overflow="crop") as live,
    ):
        while not subscription.finished:
            check()
            listener.listen(min(max(_FRAME_S, _LISTENING_PER_DRAWING * drawing_s), _LONGEST_FRAME_S))
            for key in typed() if typed else "":
                if key == "q":
                    return display
                only_alerts ^= key == "a"
                display = after_key(key, View(board, display))
            if console.is_terminal:
                started, view = time.thread_time(), View(board, display)
                screen = Screen(view, console.height - 1, has_keys=bool(typed), only_alerts=only_alerts)
                live.update(screen, refresh=True)
                drawing_s = time.thread_time() - started
    return display
