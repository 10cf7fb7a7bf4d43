"""Every format that was ever released still opens.

If a change to the kernel's layout fails this, give it a step in ``engine/migrations.py``.
Only while a format is unreleased may ``python -m tests.store.make_fixture`` replace its directory.
"""

import shutil

import pytest

from streamtick.runtime.recovery import Rerun
from streamtick.store.directory import FORMAT, StateDirectory
from streamtick.ticks import Instrument
from tests.store.make_fixture import BATCHES, JOURNALLED, VERSIONS
from tests.store.tools import audit, running


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_an_earlier_directory_opens_and_carries_on(tmp_path, number):
    path = shutil.copytree(VERSIONS / str(number), tmp_path / "state")
    rerun = Rerun(StateDirectory(path), newest=True)
    assert (rerun.start > 0, rerun.damaged) == (True, [])
    with running(path, rerun.engine.config) as rig:
        engine = rig.server.engine
        rig.send_all(BATCHES[JOURNALLED - 1 : JOURNALLED], JOURNALLED)
        assert (engine.symbols, engine.ticks) == (("A", "UNSIZED"), 300)
        rig.send_all([*BATCHES[JOURNALLED:], [Instrument("UNSIZED", 0.25)]], JOURNALLED + 1)
        assert (engine["A"].counts["ticks"], engine["UNSIZED"].counts["ticks"]) == (350, 1)
    assert StateDirectory(path).read_marker().format == FORMAT
    prices = [signal for signal in rig.published if signal.kind == "price"]
    assert {signal.state for signal in prices} == {"ready"}
    assert [signal.seq for signal in audit(path) if signal.kind == "price"] == list(range(1, 140))
    assert prices[-1].seq == 139


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_each_filter_finds_its_own_state(number):
    """The journal gives the same windows as the checkpoint, since they hold only what was observed."""
    restored, repeated = (
        Rerun(StateDirectory(VERSIONS / str(number)), newest=each) for each in (True, False)
    )
    last = [
        {each.topic: each for batch in rerun.signals() for each in batch} for rerun in (restored, repeated)
    ]
    assert (restored.start > 0, repeated.start) == (True, 0)
    for name in ("price", "activity", "spread"):
        first, second = (rerun.engine["A"] for rerun in (restored, repeated))
        assert first.window(name).tolist() == second.window(name).tolist() != []
        assert first.model(name).params == pytest.approx(second.model(name).params)
        one, other = (each[f"{name}|A|".encode()] for each in last)
        assert (one.seq, one.state) == (other.seq, other.state)
        assert one.tail().expected == pytest.approx(other.tail().expected, rel=0.1)
