"""This module lists the commands, and is the one place where a user's mistake becomes an error message."""

import io
import logging
import os
import re
import signal
import sys

from cyclopts import CycloptsError, Group

import streamtick
from streamtick.cli.console import start_logging
from streamtick.cli.interrupts import cleanups
from streamtick.cli.parsing import complete_help, new_app
from streamtick.errors import InputError
from streamtick.export.drafts import discard_unfinished

log = logging.getLogger(__name__)

_HEADINGS = {
    "Start here": ("demo", "samples"),
    "Tick files": ("inspect", "replay", "backtest"),
    "Live markets": ("live", "run", "cluster", "feed", "announce", "keys"),
    "Signals": ("watch", "subscribe", "what-if"),
    "Models": ("fit", "simulate"),
}
COMMANDS = tuple(name for names in _HEADINGS.values() for name in names)
"""Each is the attribute of that name in the module of that name, which is imported only if it is run."""


app = new_app(
    "streamtick",
    help="Market ticks in, tail risk out: VaR, expected shortfall and forecasts of activity and spread.",
    version=lambda: streamtick.__version__,
    help_epilogue='Try "streamtick demo" first. "streamtick COMMAND --help" ends with examples.',
)
for _name in COMMANDS:
    app.command("streamtick.cli.{0}:{0}".format(_name.replace("-", "_")), name=_name)


def load_commands() -> None:
    """Import them all, and put them under their headings for ``streamtick --help``."""
    for position, (heading, names) in enumerate(_HEADINGS.items()):
        group = Group(heading, sort_key=position)
        for name in names:
            app[name].group, app[name].sort_key = group, COMMANDS.index(name)


def _with_dashes_as_paths(tokens: list[str]) -> list[str]:
    """The parser takes a lone - for an option. As ./- it passes, and becomes the path - again."""
    return ["./-" if token == "-" else token for token in tokens]


def run_command() -> int:
    """Run what ``sys.argv`` asks for, and return the exit code."""
    start_logging()
    cleanups.append(discard_unfinished)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a symbol may be beyond the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if not sys.argv[1:] or sys.argv[1] not in COMMANDS:
            load_commands()
        else:
            complete_help(app[sys.argv[1]])
        app(_with_dashes_as_paths(sys.argv[1:]))
        sys.stdout.flush()
    except CycloptsError as error:
        log.error("%s", re.sub(r"(?i)(https?://)\S+", r"\1...", str(error)))  # a webhook's URL is a secret
        return 2
    except BrokenPipeError:  # `| head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (InputError, OSError) as error:
        log.error("%s", error)
        return 1
    return 0
