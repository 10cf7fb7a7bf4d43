import os
import re

import pytest

from streamtick import TickBatch, read_ticks
from streamtick.cli.demo import _slowing_for_the_crash
from streamtick.cli.samples import sample_files


def test_the_demo_shows_refits_and_the_crash(streamtick):
    shown = streamtick("demo").stdout
    assert "main book var limit" in shown
    assert shown.index("Book main, in USD") < shown.index("symbol")
    rows = [line.split() for line in shown.splitlines() if re.match(" *SIM-", line)][3:]
    assert [row[:2] for row in rows[:3]] == [
        ["SIM-BANK", "ready"],
        ["SIM-FX", "ready"],
        ["SIM-STOCK", "ready"],
    ]
    assert all(re.fullmatch(r"[1-9]\+[1-9]\+[1-9]", row[-1]) for row in rows[3:6])
    assert int(rows[5][2]) < -100
    breaches, expected = (sum(float(row[column]) for row in rows[3:6]) for column in (4, 6))
    assert abs(breaches - expected) < 2 * expected**0.5, "the sample should be fair to the 99% VaR"


def test_slowing_for_the_crash_plays_every_tick_once():
    day = TickBatch.concatenate(list(read_ticks(sample_files())))
    played = TickBatch.concatenate(list(_slowing_for_the_crash([day], [1e9, 1e5, 1e9])))
    assert played.records.tobytes() == day.records.tobytes()


def test_the_sample_is_small():
    assert 0 < sum(path.stat().st_size for path in sample_files()) < 1_000_000


@pytest.mark.parametrize("command", [[], ["replay"], ["run"], ["watch"], ["feed", "file"]], ids=" ".join)
def test_help_does_not_import_the_compiler(streamtick, command):
    result = streamtick(*command, "--help", env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    assert "Usage: streamtick" in result.stdout
    assert "cyclopts" in result.stderr
    assert "numba" not in result.stderr
