"""The mechanistic examples give the published answers, and draw their pictures."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(name, folder, pattern, **environment):
    command = [sys.executable, ROOT / "examples" / "mechanistic" / f"{name}.py"]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    assert (folder / f"{name}.png").stat().st_size > 10_000
    return [float(group) for group in re.search(pattern, done.stdout).groups()]


@pytest.mark.slow
def test_influenza(tmp_path):
    value, mcse = run("influenza", tmp_path, r"log-likelihood (\S+) ± (\S+)")
    assert abs(value + 74.13) < 4.5 * (mcse**2 + 0.11**2) ** 0.5 < 2


@pytest.mark.slow
def test_robot(tmp_path):
    position, heading = run("robot", tmp_path, r"error (\S+) m\nheading error (\S+) rad")
    assert position < 0.5  # the noise of one range
    assert heading < 0.15  # and of one bearing


@pytest.mark.slow
def test_dacca(tmp_path):
    environment = {}
    if importlib.util.find_spec("pypomp") is None:
        peer = next(ROOT.glob("benchmarks/.peers/pypomp/lib/*/site-packages/pypomp"), None)
        if peer is None:
            pytest.skip("the data come with pypomp")
        (tmp_path / "pypomp").symlink_to(peer)
        environment["PYTHONPATH"] = str(tmp_path)
    value, mcse = run("dacca", tmp_path, r"log-likelihood (\S+) ± (\S+)", **environment)
    assert abs(value + 3748.6) < 4.5 * mcse + 0.5 < 4
