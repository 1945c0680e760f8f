import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from smckit._cli import main

NILE = Path(__file__).parents[2] / "examples" / "data" / "nile.csv"

DRIFT = """\
from dataclasses import dataclass

import smckit
from smckit.distributions import Normal

from drift_units import UNIT


@dataclass(frozen=True)
class Drift(smckit.Model):
    noise_sd: float = 1.0

    states = ("level",)

    def initial(self, step):
        return Normal(0.0, UNIT())

    def transition(self, x, step):
        return Normal(x + step.inputs["push"], UNIT())

    def observation(self, x, step):
        return Normal(x, self.noise_sd)


class Broken(Drift):
    def observation(self, x, step):
        return Normal(x, 1 / 0)


class Formula(Drift):
    states = ("=1+1",)


ready = Drift(noise_sd=5.0)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with the Nile, a model in two files, and data for that model."""
    shutil.copy(NILE, tmp_path)
    (tmp_path / "drift.py").write_text(DRIFT)
    (tmp_path / "drift_units.py").write_text("def UNIT():\n    return 1.0\n")
    (tmp_path / "pushed.csv").write_text("t,y,push\n1,1,0\n2,12,10\n3,113,100\n4,,1000\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    sys.modules.pop("drift_units", None)


@pytest.fixture
def run(capsys):
    """Run a command line in this process. NILE stands for the Nile's model."""
    model = "local-level(level_sd=38.3, noise_sd=122.9, initial_mean=1000, initial_sd=500)"

    def run(line, *more):
        status = main([model if word == "NILE" else word for word in [*line.split(), *more]])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
