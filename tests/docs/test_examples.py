"""The manual's programs and commands, run as they are written but for their addresses."""

import configparser
import contextlib
import re
import shutil

import pytest

from streamtick.wire.addresses import ANY_LOCAL_PORT, SIGNALS_ADDRESS
from tests.docs.pages import blocks, examples, files_to_save, pages_with, shell_lines
from tests.docs.terminal import ON_FILES, Terminal, parse
from tests.helpers import Command
from tools.commands import commands, feeds
from tools.project import ROOT

COMMANDS = "docs/commands.md"
PUBLISHER = "replay replay_data/sim-stock.csv.gz --no-refit --position SIM-STOCK=1000 --book-var-limit 1000"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Stands for the checkout."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shutil.copytree(ROOT / "replay_data", tmp_path / "replay_data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    return tmp_path


def save_files(page, folder):
    for name, text in files_to_save(page).items():
        (folder / name).write_text(text)


def assert_shows(shown, printed):
    """The words must be the same. The numbers may improve, and a line of dots stands for any others."""

    def lines(text):
        # The test's feed is so fast that it may end before the first fits do.
        masked = re.sub(r"[-+]?\d[\d,.]*", "0", re.sub(r"([─═])+", r"\1", text)).replace("warming", "ready")
        return {" ".join(line.split()) for line in masked.splitlines()}

    assert lines(shown) - lines(printed) <= {"", "..."}, f"it now prints:\n{printed}"


def test_a_change_of_words_in_an_output_is_noticed():
    assert_shows("...\nVaR  1,200.5", "first\nVaR 980")
    with pytest.raises(AssertionError):
        assert_shows("VaR 1 green", "VaR 1 amber")


@pytest.mark.parametrize("page", pages_with("python"))
def test_programs_run(page, folder, capsys):
    save_files(page, folder)
    for code, shown in examples(page, "python"):
        with contextlib.ExitStack() as stack:
            if "subscribe(" in code:
                assert SIGNALS_ADDRESS in code, "name the address, so that this test can replace it"
                publisher = stack.enter_context(
                    Command(folder, *PUBLISHER.split(), "--publish", ANY_LOCAL_PORT)
                )
                code = code.replace(SIGNALS_ADDRESS, publisher.wait_for(r"tcp://127.0.0.1:\d+\b")[0])
            exec(compile(code, page, "exec"), {"__name__": "example"})
        printed = capsys.readouterr().out
        assert bool(printed) == ("print(" in code)
        assert_shows(shown, printed)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in pages_with("sh") if page != COMMANDS])
def test_commands_run(page, folder, capsys):
    with Terminal(folder) as terminal:
        save_files(page, folder)
        for block, shown in examples(page, "sh"):
            for words in shell_lines(block):
                terminal.enter(words)
            assert_shows(shown, capsys.readouterr().out)


@pytest.mark.slow
def test_every_help_has_examples_that_parse_and_those_on_files_run(folder):
    """The other pages start the commands that have sockets."""
    with Terminal(folder) as terminal:
        for described in (*commands(), *feeds()):
            assert described.examples, f"{described.name} has no examples"
            assert max(map(len, described.examples.splitlines())) <= 78, "it would wrap in a terminal"
            for words in shell_lines(described.examples):
                arguments = words[words.index("streamtick") + 1 :]
                assert described.name in arguments[:2]
                parse(arguments)
                if described.name in ON_FILES:
                    terminal.enter(words)


@pytest.mark.parametrize(
    ("command", "example"),
    [("replay", "--book-var-limit 5000"), ("live", "live coinbase"), ("feed okx-perp", "live okx-perp btc")],
)
def test_help_ends_with_its_examples(command, example, folder):
    with Command(folder, *command.split(), "--help") as helping:
        assert helping.finish() == 0
        assert example in helping.stdout.partition("\nExamples:\n")[2]


@pytest.mark.parametrize("page", pages_with("ini"))
def test_a_systemd_unit_starts_a_command(page):
    for block in blocks(page, "ini"):
        unit = configparser.ConfigParser(strict=False, interpolation=None)
        unit.read_string(block)
        ((program, *arguments),) = shell_lines(unit["Service"]["ExecStart"])
        assert program.endswith("/streamtick")
        assert parse(arguments)
