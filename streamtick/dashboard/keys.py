"""This module reads single keys from the terminal, and turns them into choices."""

import contextlib
import os
import select
import termios
import tty
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, get_args

from streamtick.dashboard.display import ZONES, Display, Unit
from streamtick.dashboard.view import View

_INPUT = 0


def choices_of(view: View) -> dict[str, tuple[str, Sequence[Any]]]:
    """Each key that has a choice to make, with the setting that it changes, and that one's values."""
    levels, horizons = view.choices()
    keys: dict[str, tuple[str, Sequence[Any]]] = {
        "u": ("unit", get_args(Unit)),
        "z": ("zone", ZONES),
        "l": ("level", levels),
        "h": ("horizon", horizons),
        "b": ("book", sorted(view.board.books)),
    }
    return {
        key: (name, values)
        for key, (name, values) in keys.items()
        if len(values) > 1 or (values and getattr(view.display, name))
    }


def after_key(key: str, view: View) -> Display:
    if (choice := choices_of(view).get(key)) is None:
        return view.display
    name, values = choice
    now = view.book if name == "book" else getattr(view.display, name) or values[0]
    value = values[(values.index(now) + 1) % len(values)] if now in values else values[0]
    # The first horizon is one bar, which need not be as long for every instrument.
    changes: dict[str, Any] = {name: None if name in ("level", "horizon") and value == values[0] else value}
    return replace(view.display, **changes)


@contextlib.contextmanager
def keyboard() -> Iterator[Callable[[], str] | None]:
    """A function that gives what has been typed, or None if the input is not a terminal of this job's."""
    if not _is_in_front():
        yield None
        return
    before = termios.tcgetattr(_INPUT)

    def typed() -> str:
        if not _is_in_front():  # reading would stop the process
            return ""
        if termios.tcgetattr(_INPUT)[tty.LFLAG] & termios.ICANON:  # as at first, and after Ctrl-Z
            tty.setcbreak(_INPUT, termios.TCSANOW)
        text = os.read(_INPUT, 64).decode(errors="ignore") if select.select([_INPUT], [], [], 0)[0] else ""
        return "" if "\x1b" in text else text.lower()  # an arrow key ends in a letter

    try:
        yield typed
    finally:
        if _is_in_front():
            termios.tcsetattr(_INPUT, termios.TCSANOW, before)


def _is_in_front() -> bool:
    try:
        return os.tcgetpgrp(_INPUT) == os.getpgrp()
    except OSError:
        return False
