import os
import subprocess
import sys

import numpy as np
import pytest

from smckit._kernels.weights import sum_of_squares

SCRIPT = """\
from smckit._kernels.compiler import kernel

@kernel("f8")
def double(x):
    return 2 * x

@kernel("i8")
def treble(x):
    return 3 * x

print(double(1.5), treble(2))
"""


def run(folder, **variables):
    """Run the script in a new process, and return what it says on standard error."""
    inherited = {name: value for name, value in os.environ.items() if "NUMBA_CACHE" not in name}
    done = subprocess.run(
        [sys.executable, folder / "script.py"],
        env=inherited | variables,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "3.0 6\n", done.stderr
    return done.stderr


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    return tmp_path


def test_the_first_run_says_once_that_it_compiles_and_the_next_uses_the_cache(folder):
    assert run(folder).count("compiling") == 1
    cached = sorted(folder.rglob("*.nb?"))
    assert cached
    assert run(folder) == ""
    assert sorted(folder.rglob("*.nb?")) == cached


@pytest.mark.slow
def test_a_damaged_cache_costs_one_recompile(folder):
    def flip(content):
        return bytes(byte ^ (k == len(content) // 2) for k, byte in enumerate(content))

    run(folder)
    for pattern in ("*.nbc", "*.nbi"):  # a damaged index may leave more data files behind
        for damages in ([lambda _: b"", lambda content: content[:-40]], [flip, flip]):
            for path, damage in zip(sorted(folder.rglob(pattern)), damages, strict=True):
                path.write_bytes(damage(path.read_bytes()))
            assert "compiling" in run(folder) or pattern == "*.nbi"
    assert run(folder) == ""


def test_kernels_run_with_nowhere_to_write_a_cache(folder):
    # A file in each folder's place stops even the superuser, whom permissions do not.
    blocked = folder / "__pycache__"
    blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked))
    assert "compiling" in run(folder, **homes)
    assert not list(folder.rglob("*.nb?"))


def test_kernels_are_cached_by_a_numba_whose_classes_have_changed(folder):
    changed = "from numba.core import caching\ndel caching.CompileResultCacheImpl\n"
    (folder / "script.py").write_text(changed + SCRIPT)
    assert "compiling" in run(folder)
    assert run(folder) == ""


def test_one_signature_serves_read_only_arrays_too():
    x = np.ones(3)
    assert sum_of_squares(x) == 3
    x.setflags(write=False)
    assert sum_of_squares(x) == 3
    assert len(sum_of_squares.compiled.signatures) == 1
