"""The kernel cache, on a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamtick

SCRIPT = """
from streamtick.jit import compiled
from streamtick.models.distributions import counts
print(compiled.needs_compiling(counts.tail), counts.tail(5.0, 2.0, 0.99)[1], counts.tail.stats.cache_path)
"""


@pytest.fixture
def package(tmp_path):
    source = Path(streamtick.__file__).parent
    return shutil.copytree(source, tmp_path / "streamtick", ignore=shutil.ignore_patterns("__pycache__"))


def call_a_kernel(package, script=SCRIPT, **environment):
    inherited = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", script], cwd=package.parent, env=inherited | environment, text=True
    )
    compiles, result, folder = output.split()
    return compiles == "True", float(result), Path(folder)


def test_an_edit_to_a_helper_in_another_file_takes_effect(package):
    (first, before, _), (second, _, _) = call_a_kernel(package), call_a_kernel(package)
    assert (first, second) == (True, False)
    helper = package / "models" / "distributions" / "integer.py"
    helper.write_text(helper.read_text().replace("return var + excess", "return 100 + var + excess"))
    compiles, after, folder = call_a_kernel(package)
    assert (compiles, after) == (True, pytest.approx(before + 100))
    assert len(list(folder.parent.parent.iterdir())) == 1


def test_a_cached_kernel_is_loaded_without_the_compiler_which_can_still_follow(package):
    call_a_kernel(package)
    script = f"""{SCRIPT}
import sys
assert "numba.np.arraymath" not in sys.modules
assert counts.tail(5, 2, 0.99) == counts.tail(5.0, 2.0, 0.99)  # another signature
assert "numba.np.arraymath" in sys.modules
"""
    assert not call_a_kernel(package, script)[0]


def test_it_runs_where_neither_the_package_nor_a_home_can_be_written(package, tmp_path):
    # Permissions do not stop root, but a file in the way stops anyone.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "tmp").mkdir()
    homeless = {"HOME": os.devnull, "TMPDIR": str(tmp_path / "tmp")}
    _, result, folder = call_a_kernel(package, **homeless)
    assert folder.is_relative_to(tmp_path / "tmp")

    next((tmp_path / "tmp").iterdir()).chmod(0o777)  # now others could plant code there
    assert call_a_kernel(package, **homeless) == (True, result, Path("None"))
