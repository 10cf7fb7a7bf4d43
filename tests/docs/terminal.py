"""Follow a page's commands in order, as its reader would.

Every address is replaced by a free port on loopback, and every venue by a local server. Commands that only
read and write files run in this process, which spares each of them seconds of imports.
"""

import contextlib
import os
import signal
from importlib.util import find_spec
from pathlib import Path

from streamtick import Config, subscribe
from streamtick.cli.app import app
from streamtick.wire.addresses import ANY_LOCAL_PORT
from tests.docs import stand_ins
from tests.helpers import Command, wait_until
from tests.webhooks import chat
from tools.commands import feed_parsers
from tools.project import ROOT

ON_FILES = ("backtest", "fit", "inspect", "keys", "replay", "samples", "simulate")
_NOT_OURS = ("make", "mkdir", "pip", "python3", "ray", "source")
_PLACEHOLDERS = {"FILES": "ticks.csv", ":9100": ":*"}


def parse(arguments):
    """The command's arguments by name. It raises if the command, or its feed, would not take them."""
    _, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
    if arguments[0] in ("feed", "live") and (feed := feed_parsers().get(bound.args[0])):
        feed.parse_args(bound.args[1:], exit_on_error=False, print_error=False)
    return bound


class Terminal(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._engine = folder, None
        self._ticks = self._signals = None
        stand_ins.write_files(folder)
        (folder / "events.csv").write_text("timestamp,name,symbol\n2024-01-05T08:30-05:00,payrolls,\n")
        (folder / "adjustments.csv").write_text("timestamp,symbol,split\n2024-06-10,NVDA,10:1\n")
        (folder / "book.csv").write_text("symbol,size,currency\nIBM,500,USD\n")

    def enter(self, words):
        in_background, is_piped = words[-1] == "&", "|" in words
        words = words[words.index("|") + 1 if is_piped else 0 : -1 if in_background else None]
        match [self._local(word) for word in words]:
            case ["streamtick", *arguments]:
                self._streamtick(arguments, in_background)
            case ["pip", "install", path] if path.startswith("./examples/"):
                stand_ins.install_plugin(ROOT / path, self._folder)
            case ["python", "-m", module, *_]:
                assert find_spec(module)
            case ["python", script, *_]:
                assert (ROOT / script).exists()
            case ["export", setting]:
                assert setting.startswith("STREAMTICK_WEBHOOK="), "teach this test to set it"
            case [program, *_]:
                assert program in _NOT_OURS, "teach this test to run it"

    def _local(self, word):
        if word.startswith("https://"):
            return self.enter_context(chat()).url
        if word.endswith(".key_secret"):
            return str(next(self._folder.rglob(Path(word).name), word))
        return _PLACEHOLDERS.get(word, Path(word).name if word.startswith("/") else word)

    def _streamtick(self, arguments, in_background):
        if "--help" in arguments:
            command = self._start(*arguments)
            assert command.finish() == 0
            assert "Usage" in command.stdout
            return
        name, given = arguments[0], parse(arguments).arguments
        if name == "cluster" or "--address" in arguments:
            return  # these start Ray, so `make test-cluster` has their like
        if name == "replay" and "publish" in given:
            self._engine = self._start(*_setting(arguments, publish=ANY_LOCAL_PORT))
            self._signals = self._engine.wait_for(r"tcp://127.0.0.1:\d+\b")[0]
        elif name in ON_FILES:
            app(arguments)
            assert all(given[each].exists() for each in ("out", "report", "plot", "save") if each in given)
        elif name == "run":
            self._run(arguments)
        elif name in ("announce", "what-if"):
            command = self._start(*_setting(arguments, to=self._ticks))
            assert command.finish() == 0, command.stderr
            print(command.stdout)
        elif "--check" in arguments:
            self._check(*arguments)
        elif name in ("feed", "live"):
            self._feed(arguments, in_background)
        elif name in ("demo", "watch", "subscribe"):
            self._look(arguments)
        else:
            raise AssertionError(f"teach this test to run {name}")

    def _start(self, *arguments, **options):
        paths = filter(None, (str(self._folder), os.environ.get("PYTHONPATH")))
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
        return self.enter_context(Command(self._folder, *arguments, env=environment, **options))

    def _run(self, arguments):
        if self._engine:  # it may hold the same state
            self._engine.finish(signal.SIGTERM)
        self._engine = self._start(*_setting(arguments, ticks=ANY_LOCAL_PORT, publish=ANY_LOCAL_PORT))
        started = r"taking ticks on (\S+), publishing on (\S+\d)[\n\"]"
        self._ticks, self._signals = self._engine.wait_for(started).groups()

    def _need_engine(self):
        if self._engine is None:
            self._run(["run"])

    def _feed(self, arguments, in_background):
        if "--speed" in arguments and not in_background:
            arguments = _setting(arguments, speed="1e6")
        if "--session" in arguments:  # the stand-ins tick by the wall clock, at which it may be closed
            assert Config(session=arguments[arguments.index("--session") + 1]).hours
            arguments = _setting(arguments, session="00:00-24:00 UTC")
        name, feed, *rest = arguments
        (typed := self._folder / "typed.jsonl").write_bytes(b"\n".join(stand_ins.MESSAGES))
        with stand_ins.source_for(feed, rest) as (rest, send), typed.open() as stdin:
            if name == "live":
                command = self._start(name, feed, *_setting(rest, publish=ANY_LOCAL_PORT), stdin=stdin)
                signals = command.wait_for(r"publishing on (\S+);")[1]
            else:
                self._need_engine()
                command, signals = None, self._signals
            with subscribe(signals, kinds=["status"], key=self._subscribers_key()) as heartbeats:
                wait_until(lambda: heartbeats.receive(0.1))
                before = heartbeats.status.ticks
                command = command or self._start(name, feed, *_setting(rest, to=self._ticks), stdin=stdin)

                def has_delivered():
                    assert command.process.poll() in (None, 0), command.stderr
                    send(command)
                    heartbeats.receive(0.05)
                    return heartbeats.status.ticks > before

                wait_until(has_delivered, f"the ticks of {arguments}")
            if not in_background:
                assert command.finish(None if feed in ("file", "stdin") else signal.SIGINT) == 0, (
                    command.stderr
                )

    def _check(self, name, feed, *rest):
        with stand_ins.source_for(feed, rest) as (rest, _):
            (command := self._start(name, feed, *rest)).wait_for("connected")
            assert command.finish(signal.SIGINT) == 0, command.stderr
            assert "What arrived" in command.stdout

    def _look(self, arguments):
        name, *rest = (word for word in arguments if "://" not in word)
        if name != "demo":
            self._need_engine()
            rest.insert(0, self._signals)
        if "--web" in rest:
            command = self._start(name, *_setting(rest, port=0))
            command.wait_for("The page is at")
        else:
            command = self._start(name, *rest)
            wait_until(lambda: command.stdout or command.process.poll() is not None)
        runs_on = name == "subscribe" or "--web" in rest
        assert command.finish(signal.SIGINT if runs_on else None) == 0, command.stderr

    def _subscribers_key(self):
        listed = next(self._folder.rglob("subscribers/*.key"), None)
        return listed and listed.parents[1] / "clients" / f"{listed.name}_secret"


def _setting(arguments, **flags):
    """The arguments, with these flags in place of any that they had."""
    arguments = list(arguments)
    for name, value in flags.items():
        at = arguments.index(f"--{name}") if f"--{name}" in arguments else len(arguments)
        arguments[at : at + 2] = f"--{name}", value
    return arguments
