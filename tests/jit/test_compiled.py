"""The kernel cache, on a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import streamtick
from streamtick.jit.machine_code import numba_folder

SCRIPT = """
from streamtick.jit import cache, compiled
from streamtick.models import toy
print(compiled.needs_compiling(toy.tail), toy.tail(5.0, 2.0), cache.cache_folder())
"""
# This one says whether the kernel was in fact compiled.
HITS = """
import sys
from streamtick.jit.cache import cache_folder
from streamtick.models import toy
folder = cache_folder()
result = toy.tail(5.0, 2.0)
print("streamtick.jit.compiler" in sys.modules, result, folder)
"""
# A real kernel would take seconds to compile, in each of dozens of processes.
KERNEL = """
from streamtick.jit.compiled import kernel
from streamtick.models.toy_helper import shortfall
@kernel
def tail(var, excess):
    return shortfall(var, excess)
"""
HELPER = '''
from streamtick.jit.compiled import helper
@helper
def shortfall(var, excess):
    """A sum."""
    return var + excess
'''


@pytest.fixture
def package(tmp_path):
    source = Path(streamtick.__file__).parent
    package = shutil.copytree(
        source, tmp_path / "venv" / "streamtick", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "models" / "__init__.py").write_text("")  # nor is any model imported
    (package / "models" / "toy.py").write_text(KERNEL)
    (package / "models" / "toy_helper.py").write_text(HELPER)
    return package


def call_a_kernel(package, script=SCRIPT, **environment):
    inherited = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    inherited["HOME"] = str(package.parents[1])
    command = [sys.executable, "-B", "-c", script]
    # Through pipes, since a limit on the size of files would also cut a captured stderr short.
    done = subprocess.run(
        command, cwd=package.parent, env=inherited | environment, text=True, capture_output=True, check=False
    )
    sys.stderr.write(done.stderr)
    assert done.returncode == 0
    compiles, result, folder = done.stdout.split()
    return compiles == "True", float(result), Path(folder)


def test_an_edit_to_a_helper_in_another_file_takes_effect(package):
    (first, before, _), (second, _, _) = call_a_kernel(package), call_a_kernel(package)
    assert (first, second) == (True, False)
    helper = package / "models" / "toy_helper.py"
    helper.write_text(helper.read_text().replace("return var + excess", "return 100 + var + excess"))
    compiles, after, _ = call_a_kernel(package)
    assert (compiles, after) == (True, pytest.approx(before + 100))


def test_a_cached_kernel_is_loaded_without_the_compiler_which_can_still_follow(package):
    call_a_kernel(package)
    script = f"""{SCRIPT}
import sys
assert not [name for name in sys.modules if name.startswith("numba")]
assert toy.tail(5, 2) == toy.tail(5.0, 2.0)  # another signature
assert "numba" in sys.modules
"""
    assert not call_a_kernel(package, script)[0]


@pytest.mark.slow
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


def another_numba(folder, changed):
    """A path on which numba has one more line in one of its files."""
    copy = folder / "patched" / "numba"
    copy.mkdir(parents=True)
    for each in numba_folder().iterdir():
        if each.name == changed:
            (copy / changed).write_text(f"{each.read_text()}\n# another release\n")
        elif each.name != "__pycache__":
            (copy / each.name).symlink_to(each)
    return str(copy.parent)


@pytest.mark.parametrize(
    "loss",
    [
        "from streamtick.jit import machine_code; machine_code._c_module = lambda name: None",
        "from llvmlite import binding; binding.address_of_symbol = lambda name: None",
    ],
    ids=["numba's C modules", "a symbol"],
)
def test_cached_code_that_cannot_be_linked_is_compiled_again(package, loss):
    _, *rest = call_a_kernel(package)
    assert call_a_kernel(package, loss + HITS) == (True, *rest)


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(package):
    _, result, folder = call_a_kernel(package)
    for damage in (lambda content: content[:100], lambda _: b"", flip_a_bit):
        for file in filter(Path.is_file, folder.rglob("*")):
            file.write_bytes(damage(file.read_bytes()))
        assert call_a_kernel(package, HITS) == (True, result, folder)
    assert call_a_kernel(package, HITS) == (False, result, folder)

    for file in list(filter(Path.is_file, folder.rglob("*"))):  # even root cannot read or replace these
        file.unlink()
        file.mkdir()
    assert call_a_kernel(package, HITS) == (True, result, folder)


@pytest.mark.parametrize(
    "mishap",
    ["resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))", "shutil.rmtree(root); open(root, 'w').close()"],
    ids=["the disk fills", "it vanishes"],
)
def test_a_cache_that_cannot_be_written_after_the_start_stops_nothing(package, tmp_path, mishap):
    before = f"import os, resource, shutil\nroot = os.environ['NUMBA_CACHE_DIR']\n{mishap}\nresult = "
    cache = tmp_path / "cache"
    assert call_a_kernel(package, HITS.replace("result = ", before), NUMBA_CACHE_DIR=str(cache))[0]
    assert not any(map(Path.is_file, cache.rglob("*")))


@pytest.mark.slow
def test_installations_keep_each_others_cache(package):
    helper = package / "models" / "toy_helper.py"
    source = helper.read_text()
    first = call_a_kernel(package)
    helper.write_text(source.replace("return var + excess", "return 1 + var + excess"))
    assert call_a_kernel(package, HITS)[0]
    helper.write_text(source)
    assert call_a_kernel(package, f"import llvmlite\nllvmlite.__version__ += '.1'{HITS}")[0]
    assert call_a_kernel(package, HITS, NUMBA_BOUNDSCHECK="1")[0]
    assert call_a_kernel(package, HITS, PYTHONPATH=another_numba(package.parents[1], "_version.py"))[0]
    assert call_a_kernel(package, HITS) == (False, *first[1:])


def test_the_cache_outlives_a_reinstall_elsewhere_with_other_comments_and_python_code(package, tmp_path):
    first = call_a_kernel(package)
    other = shutil.copytree(
        package, tmp_path / "other" / "streamtick", ignore=shutil.ignore_patterns("*.nbc")
    )
    shutil.rmtree(package)
    helper = other / "models" / "toy_helper.py"
    reworded = re.sub(r'(?m)^ *"""(?=\w)', r"\g<0>Reworded. ", helper.read_text())
    helper.write_text(f"# a comment\n{reworded}\ndef unrelated(): pass\n")
    assert call_a_kernel(other, HITS) == (False, *first[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("idle_days", "kept"),
    [([2, 29, 31], 2), ([0.5] * 20, 20), (range(2, 22), 15)],
    ids=["old", "busy", "many"],
)
def test_unused_code_does_not_pile_up(package, tmp_path, idle_days, kept):
    folder = tmp_path / "cache" / "streamtick" / "kernels"
    folder.mkdir(parents=True)
    files = [folder / f"streamtick.models.toy.tail-{n}.nbc" for n in range(len(idle_days))]
    for file, days in zip(files, idle_days, strict=True):
        file.touch()
        os.utime(file, (time.time() - days * 86_400,) * 2)
    call_a_kernel(package, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert [file for file in files if file.exists()] == files[:kept]
