"""Machine code, and its cache."""

import subprocess
import sys

import numpy as np
import pytest

from smckit._kernels.vector import cache, machine
from smckit._kernels.vector.code import Code


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """What has been compiled, starting from an empty cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    texts, real = [], machine._compile
    monkeypatch.setattr(machine, "_compile", lambda *given: texts.append(0) or real(*given))
    return texts


def check(factor):
    code = Code("row", "whole")
    row, count = code.arguments
    for i in code.loop(count):
        row[i] = row[i] * factor
    routine, x = machine.Routine(code), np.arange(16.0)
    routine.call(x.ctypes.data, 16)
    np.testing.assert_array_equal(x, np.arange(16) * factor)


def test_code_is_compiled_once_for_each_text_and_version(compiles, monkeypatch):
    for factor in (2, 3, 2, 3):
        check(factor)
    assert len(compiles) == 2
    monkeypatch.setattr(machine.llvmlite, "__version__", "next")
    check(2)
    assert len(compiles) == 3


@pytest.mark.parametrize("damage", ["empty", "truncated", "flipped", "another's"])
def test_a_damaged_file_costs_one_recompile(compiles, damage):
    check(2)
    (path,) = cache.folder().iterdir()
    check(3)
    (other,) = set(cache.folder().iterdir()) - {path}
    good = path.read_bytes()
    flipped = good[:100] + bytes([good[100] ^ 1]) + good[101:]
    options = {"empty": b"", "truncated": good[:-9], "flipped": flipped}
    path.write_bytes(options.get(damage, other.read_bytes()))
    check(2)
    check(2)
    assert len(compiles) == 3


def test_code_runs_with_nowhere_to_write(compiles):
    cache.folder().touch()  # a file in the folder's place stops even the superuser
    check(2)
    check(2)
    assert len(compiles) == 2


def test_the_cache_does_not_grow_for_ever(compiles, monkeypatch):
    monkeypatch.setattr(cache, "MOST_FILES", 4)
    for k in range(20):
        cache.write(str(k), b"content")
    assert 2 <= len(list(cache.folder().iterdir())) <= 4


WIDTHS = """
import hashlib, sys, smckit
from smckit._kernels.vector import code
code.register_lanes = lambda: int(sys.argv[1])
for model in ("sir", "stochastic-volatility"):
    runs = smckit.simulate(model, 5, replicates=301, seed=1, engine="compiled")
    print(hashlib.sha256(runs.observation.values.tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_the_width_of_a_register_changes_no_draw():
    command = [sys.executable, "-c", WIDTHS]
    narrow, wide = (subprocess.check_output([*command, lanes]) for lanes in "48")
    assert narrow == wide != b""
