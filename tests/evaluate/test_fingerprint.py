import numpy as np
import pytest

import smckit
from smckit import Clock, ModelError
from smckit._evaluate import _fingerprint
from smckit.distributions import Dirac, Normal


def walk(kind, noise, clock=None):
    """Models that differ in nothing but what they do."""

    class Draws:
        def __init__(self, x):
            self.x = x

        def sample(self, rng, n):
            return self.x + noise * rng.standard_normal(n)

    transitions = {
        "simulator": smckit.simulator(lambda self, x, step, rng: x + noise * rng.normal()),
        "class": lambda self, x, step: Draws(x),
        "point": lambda self, x, step: Dirac(x + noise * step.elapsed),
    }

    class Walk(smckit.Model):
        transition = transitions[kind]

        def initial(self, step):
            return Normal(0.0, 1.0)

        def observation(self, x, step):
            return Normal(x, 1.0)

    Walk.clock = clock
    return Walk()


def saved(model, folder):
    online = smckit.Filter(model, n_particles=50, seed=1)
    online.update([0.1, 0.4])
    online.save(folder / "f.smckit")
    return folder / "f.smckit"


@pytest.mark.parametrize("clock", [None, Clock(start=0, max_dt=0.3)])
@pytest.mark.parametrize("kind", ["simulator", "class", "point"])
def test_a_changed_transition_with_no_density_is_refused(kind, clock, tmp_path):
    path = saved(walk(kind, 1.0, clock), tmp_path)
    assert smckit.Filter.load(path, walk(kind, 1.0, clock)).n_steps == 2
    with pytest.raises(ModelError, match=r"Walk\.transition"):
        smckit.Filter.load(path, walk(kind, 1.01, clock))


@pytest.mark.parametrize("clock", [None, Clock(start=0), Clock(start=-1, max_dt=0.3)])
def test_a_changed_clock_is_refused(clock, tmp_path):
    path = saved(walk("simulator", 1.0, Clock(start=0, max_dt=0.3)), tmp_path)
    with pytest.raises(ModelError, match=r"Walk\.clock"):
        smckit.Filter.load(path, walk("simulator", 1.0, clock))


def test_another_versions_random_numbers_are_compared_in_distribution(tmp_path, monkeypatch):
    path = saved(walk("class", 1.0), tmp_path)
    monkeypatch.setattr(_fingerprint, "_VERSIONS", "a later one")
    assert smckit.Filter.load(path, walk("simulator", 1.0)).n_steps == 2
    with pytest.raises(ModelError, match=r"Walk\.transition"):
        smckit.Filter.load(path, walk("simulator", 50.0))


def test_a_transition_that_cannot_be_repeated_is_left_out(tmp_path):
    model = walk("point", 1.0)
    type(model).transition = lambda self, x, step: Dirac(x + np.random.default_rng().normal())
    assert smckit.Filter.load(saved(model, tmp_path), model).n_steps == 2
