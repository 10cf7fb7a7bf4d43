import functools
import io
import time

from msgspec.structs import replace
from rich.console import Console

from streamtick.dashboard.board import Board
from streamtick.dashboard.display import Display
from streamtick.dashboard.screen import Screen
from streamtick.dashboard.view import View
from streamtick.signals import AlertSignal, ExtremeSignal, FeedStatus, StatusSignal
from tests.engine.tools import run
from tests.helpers import QUICK_FITS, at, market


@functools.cache
def day():
    """Twenty minutes of the signals of a simulated instrument A, which ends ready."""
    return tuple(each for each in run(market(seconds=1200), **QUICK_FITS) if each.kind != "alert")


def last(kind, **changes):
    return replace([each for each in day() if each.kind == kind][-1], **changes)


def alert(symbol="A", reason="move", seq=1, active=True, **changes):
    numbers = {"ts": at(1195 + seq), "value": -42.0, "threshold": 30.0, "usual": 3.0, "unit": "ticks"}
    return AlertSignal(symbol=symbol, seq=seq, reason=reason, active=active, **{**numbers, **changes})


def extreme(**changes):
    fields = {
        "state": "ready",
        "move": 1,
        "sigma": 4.0,
        "threshold": 12.0,
        "probability": 0.0234,
        "flag": False,
    }
    return ExtremeSignal(symbol="A", ts=at(1140), seq=19, bar_s=60.0, **{**fields, **changes})


def status(seq=1, tick_age_s=0.0, **changes):
    fields = {"ts": time.time_ns(), "instruments": 1, "ticks": 1234, "lag_s": 0.02, "drops": {}}
    fields |= {"feeds": (FeedStatus("desk", 1234, tick_age_s),), "finished": False}
    return StatusSignal(symbol="", seq=seq, **{**fields, **changes})


@functools.cache
def held_day():
    """The same for a book that is long A and short B, beside a C that it does not hold."""
    settings = {
        "positions": {"A": 5_000, "B": -2_000},
        "multiplier": 2,
        "currency": "USD",
        "horizons": ["1m"],
    }
    limits = {"book_var_limit": 2_000, "book_loss_limit": 9_000, "var_limit_level": 0.99}
    signals = run(
        market(("A", "B", "C"), seconds=1500), **QUICK_FITS, **settings, **limits, levels=[0.9, 0.99]
    )
    return tuple(each for each in signals if each.kind != "alert")


def last_held(kind, symbol, /, **changes):
    return replace([each for each in held_day() if (each.kind, each.symbol) == (kind, symbol)][-1], **changes)


class Watcher:
    """A board and its terminal view as plain text, against a clock that the test moves."""

    def __init__(self, *symbols, **choices):
        self.now, self._beats, self.display = 0.0, 0, Display(**choices)
        self.board = Board(symbols, clock=lambda: self.now)

    def add(self, *signals, after_s=0.0, **heartbeat):
        """Those signals, and a heartbeat."""
        self.now, self._beats = self.now + after_s, self._beats + 1
        self.board.add([*signals, status(**{"seq": self._beats, "ts": at(1200 + self.now), **heartbeat})])
        return self

    @property
    def view(self):
        return View(self.board, self.display)

    def lines(self, width=80, height=None, encoding="utf-8", **options):
        file = io.TextIOWrapper(io.BytesIO(), encoding)
        Console(file=file, width=width).print(Screen(self.view, height, **options))
        file.seek(0)
        return file.read().splitlines()

    def text(self, width=200):
        return " ".join(" ".join(self.lines(width)).split())

    def table(self, width=120, height=None):
        """The heading of the instruments' columns, and the lines under it."""
        lines = self.lines(width, height)
        return lines[next(n for n, line in enumerate(lines) if " state " in line) :]

    def row(self, index=0):
        return self.table()[1 + index].split()

    def cells(self, symbol="A"):
        return {field: cell.text for field, cell in self.view.table.row(symbol).cells.items()}

    @property
    def title(self):
        return self.lines()[0].strip()
