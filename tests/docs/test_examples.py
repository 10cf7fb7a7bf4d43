"""The manual's programs and commands, run as they are written but for their addresses."""

import configparser
import contextlib

import pytest

from streamtick.wire.addresses import ANY_LOCAL_PORT, SIGNALS_ADDRESS
from tests.docs.pages import blocks, pages_with, shell_lines
from tests.docs.terminal import Terminal, parse
from tests.helpers import Command
from tools.project import ROOT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Stands for the checkout."""
    for name in ("replay_data", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", pages_with("python"))
def test_programs_run(page, folder, capsys):
    for code in blocks(page, "python"):
        with contextlib.ExitStack() as stack:
            if "subscribe(" in code:
                assert SIGNALS_ADDRESS in code, "name the address, so that this test can replace it"
                replay = "replay", "replay_data/sim-stock.csv.gz", "--no-refit", "--publish", ANY_LOCAL_PORT
                address = stack.enter_context(Command(folder, *replay)).wait_for(r"tcp://127.0.0.1:\d+\b")[0]
                code = code.replace(SIGNALS_ADDRESS, address)
            exec(compile(code, page, "exec"), {"__name__": "example"})
        assert bool(capsys.readouterr().out) == ("print(" in code)


@pytest.mark.parametrize("page", pages_with("sh"))
def test_commands_run(page, folder):
    with Terminal(folder) as terminal:
        for block in blocks(page, "sh"):
            for words in shell_lines(block):
                terminal.enter(words)


@pytest.mark.parametrize("page", pages_with("ini"))
def test_a_systemd_unit_starts_a_command(page):
    for block in blocks(page, "ini"):
        unit = configparser.ConfigParser(strict=False, interpolation=None)
        unit.read_string(block)
        ((program, *arguments),) = shell_lines(unit["Service"]["ExecStart"])
        assert program.endswith("/streamtick")
        assert parse(arguments)
