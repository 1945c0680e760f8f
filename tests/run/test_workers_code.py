"""Workers run the caller's model, or the call says why not. They end when the caller does."""

import importlib
import itertools
import subprocess
import sys

import psutil
import pytest
import xarray as xr

import smckit
from smckit._run._definitions import Definitions, Mismatch, adopt
from tests.run.test_faults import wait_until

MODEL = """
import smckit
from smckit.distributions import Normal
import {name}_settings as settings

SEEN, NOISE = [], 1.0

class Walk(smckit.Model):
    pull = 1.0

    def initial(self, step):
        return Normal(0.0, {spread})

    def transition(self, x, step):
        SEEN.append(step.index)
        return Normal(self.pull * x, settings.STEP)

    def observation(self, x, step):
        return Normal(x, NOISE)
"""
NUMBERS = itertools.count()


@pytest.fixture
def module(tmp_path, monkeypatch):
    name = f"walk_{next(NUMBERS)}"
    (tmp_path / f"{name}.py").write_text(MODEL.format(name=name, spread=1.0))
    (tmp_path / f"{name}_settings.py").write_text("STEP = 1.0")
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module(name)


def run(module, n_jobs, **split):
    options = {"seed": 1, "n_jobs": n_jobs} | (split or {"method": "segmented(start='prior')"})
    return smckit.log_likelihood(module.Walk(), [0.5, 1, 2, 1], **options).log_likelihood


def rewrite(module):
    with open(module.__file__, "w") as file:
        file.write(MODEL.format(name=module.__name__, spread=30.0))


@pytest.mark.slow
@pytest.mark.parametrize("split", [{}, {"interaction": "linked-islands(n=2, every=2)"}], ids=str)
def test_workers_follow_changed_values_and_a_reload(module, split):
    changes = [
        lambda: None,
        lambda: setattr(module, "NOISE", 3.0),
        lambda: setattr(module.settings, "STEP", 0.5),
        lambda: setattr(module.Walk, "pull", 0.2),
        lambda: rewrite(module) or importlib.reload(module),
    ]
    found = set()
    for change in changes:
        change()
        xr.testing.assert_identical(run(module, 2, **split), alone := run(module, 1, **split))
        found.add(alone.item())
    assert len(found) == len(changes)


@pytest.mark.slow
def test_code_that_differs_from_its_file_is_named(module):
    rewrite(module)
    with pytest.raises(smckit.SmcError, match=r"Walk\.initial is not this process's.*n_jobs=1"):
        run(module, 2)


@pytest.mark.slow
def test_a_model_that_workers_cannot_import(module, tmp_path):
    (tmp_path / f"{module.__name__}.py").unlink()
    with pytest.raises(smckit.SmcError, match=r"cannot import.*No module named 'walk_"):
        run(module, 2)


def test_another_version_is_named(monkeypatch):
    definitions = Definitions()
    definitions.add(pytest.MonkeyPatch)
    definitions.add(smckit.Model)
    adopt(definitions.entries)
    monkeypatch.setattr(smckit, "__version__", "0.0.1")
    with pytest.raises(Mismatch, match=r"version '0\.0\.1' of smckit"):
        adopt(definitions.entries)


def test_values_are_adopted_and_other_code_is_not(module):
    definitions = Definitions()
    definitions.add(module.Walk)
    module.NOISE = module.settings.STEP = module.Walk.pull = 7.0
    adopt(definitions.entries)
    assert module.NOISE == module.settings.STEP == module.Walk.pull == 1.0
    module.Walk.initial = lambda self, step: None
    with pytest.raises(Mismatch, match=r"Walk\.initial"):
        adopt(definitions.entries)


ENDLESS = """
import os, time, smckit

def endless(model, data, seed):
    open(f"{os.getpid()}.busy", "w").close()
    while True:
        time.sleep(0.01)

smckit.sweep(endless, "ar1", [1], replicates=2, n_jobs=3)
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_busy_and_idle_workers_end_when_the_caller_is_killed(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ENDLESS], cwd=tmp_path) as script:
        wait_until(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
        workers = psutil.Process(script.pid).children()
        script.kill()
    assert len(workers) >= 3
    wait_until(lambda: all(map(has_ended, workers)))
