"""A price model or a kind of signal is its own code and one line in the registry.

These run on a copy of the package, uncompiled. ``make soak`` runs them compiled.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamtick
from streamtick.registry import PRICE_MODELS
from tests.helpers import market, write_csv
from tests.store.make_fixture import VERSIONS
from tools.project import ROOT

SOURCE, TOYS = Path(streamtick.__file__).parent, ROOT / "tests/engine/toys"


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    """Replay with both toys added as their docstrings say. A new filter and a new alert reason go first."""
    folder = tmp_path_factory.mktemp("extended")
    package = shutil.copytree(SOURCE, folder / "streamtick", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(TOYS / "laplace.py", package / "engine/filters/price/models")
    shutil.copytree(TOYS / "drift", package / "engine/filters/drift")
    model, kind = (
        re.search(r'(?s)the line\n\n(.*?)"""', (TOYS / file).read_text())[1]
        for file in ("laplace.py", "drift/__init__.py")
    )
    table = (package / "registry.py").read_text()
    table = table.replace('}\n"""The first is the default', model + '}\n"""The first is the default')
    table = table.replace("\nFILTERS = {\n", "\nFILTERS = {\n" + kind)
    table = table.replace("\nALERTS = {\n", '\nALERTS = {\n    "novel": AlertEntry("ticks"),\n')
    (package / "registry.py").write_text(table)
    write_csv(folder / "ticks.csv", market(seconds=2400, per_second=0.5))
    (folder / "quick.toml").write_text("price_first_fit = 60\nactivity_lags = 10")

    def run(*arguments):
        environment = {"NUMBA_DISABLE_JIT": "1", **os.environ, "PYTHONPATH": str(folder)}
        command = [sys.executable, "-m", "streamtick", "replay", *arguments, "--out", "-"]
        return list(
            map(json.loads, subprocess.check_output(command, cwd=folder, env=environment).splitlines())
        )

    return run


@pytest.fixture(scope="module")
def signals(replay):
    return replay("ticks.csv", "--config", "quick.toml", "--price-model", "laplace", "--horizon", "1m")


def test_a_new_price_model_is_refitted_and_gives_the_tails(signals):
    prices = [each for each in signals if each["kind"] == "price"]
    assert {each["law"]["family"] for each in prices} == {"laplace"}
    before, last = prices[-2:]
    assert last["law"]["scale"] == pytest.approx(0.97 * before["law"]["scale"] + 0.03 * abs(last["move"]))
    assert (last["state"], {tail["steps"] for tail in last["tails"]}) == ("ready", {1, 6})
    assert 2 < last["tails"][0]["var"] / last["law"]["scale"] < 8
    refit = next(each for each in signals if each["kind"] == "refit" and each["filter"] == "price")
    assert refit["params"] == {"size": pytest.approx(sum(abs(each["move"]) for each in prices[1:61]) / 60)}


def test_a_new_kind_of_signal_is_published(signals):
    prices = {each["ts"]: each["price"] for each in signals if each["kind"] == "price"}
    drifts = [each for each in signals if each["kind"] == "drift"]
    assert (drifts[0]["state"], drifts[-1]["state"]) == ("warming", "ready")
    assert drifts[-1]["drift"] == round(100 * (prices[drifts[-1]["ts"]] - prices[drifts[-31]["ts"]]))


@pytest.mark.slow
@pytest.mark.parametrize("version", sorted(path.name for path in VERSIONS.iterdir()))
def test_state_from_before_they_were_added_carries_on(replay, tmp_path, version):
    path = shutil.copytree(VERSIONS / version, tmp_path / "state")
    next(path.glob("journal-0000000000000000")).unlink()  # so that it starts from the checkpoint
    signals = replay(str(path))
    prices = [each for each in signals if each["kind"] == "price"]
    assert prices[0]["seq"] > 60
    assert prices[-1]["state"] == "ready"
    assert [each["seq"] for each in signals if each["kind"] == "drift"][:2] == [1, 2]


@pytest.mark.parametrize("name", PRICE_MODELS)
def test_few_files_outside_the_models_name_a_price_model(name):
    pattern = re.compile(name.replace("-", ".?") + "(?!ile)", re.IGNORECASE)  # nor "zipfile"
    files = [path for path in SOURCE.rglob("*.py") if not path.is_relative_to(SOURCE / "models")]
    examples = re.compile(r"^ +streamtick .*", re.MULTILINE)  # in --help, which no new model has to join
    named = [path.name for path in files if pattern.search(examples.sub("", path.read_text()))]
    assert 1 <= len(named) <= 4, named
