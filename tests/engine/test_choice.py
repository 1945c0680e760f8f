"""engine="auto" follows from the arguments, and leaves alone what a program may rely on."""

import random
from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr

import smckit
from smckit._engine import _choice
from smckit.distributions import Normal
from tests import oracles
from tests.feeds import join
from tests.sketches import WALK, Sketch

Y = np.cos(np.arange(60) / 4)
GENERATOR = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _quick_compiler(monkeypatch):
    """With 1,000 particles, twenty steps then pay for compiling."""
    monkeypatch.setattr(_choice, "_COMPILING", 19.5 * (_choice._CALL + 1000 * _choice._PARTICLE))


@dataclass(frozen=True)
class Walk(smckit.Model):
    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(x, 1.0)

    def observation(self, x, step):
        return Normal(x, 1.0)


class Undeclared(Walk):
    pass


@dataclass(frozen=True)
class Crowding(Walk):
    def transition(self, x, step):
        return Normal(x + (0 * x.mean() if step.index >= 40 else 0), 1.0)


@dataclass(frozen=True)
class ByRow(Walk):
    def transition(self, x, step):
        return Normal(x + (0 * len(str(step.index)) if step.index >= 40 else 0), 1.0)


@dataclass(frozen=True)
class Keeping(Walk):
    seen: list = field(default_factory=list)

    def observation(self, x, step):
        self.seen.append(x)
        return Normal(x, 1.0)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (WALK, range(21, 60)),
        (Walk(), range(21, 60)),
        (Crowding(), range(21, 40)),
        (ByRow(), range(21, 40)),
        (Undeclared(), []),
        (Sketch(), []),
    ],
    ids=["built in", "frozen", "refused later", "slow later", "undeclared", "plain"],
)
def test_it_turns_at_the_same_rows_however_they_come(model, rows, tmp_path):
    whole = smckit.filter(model, Y, seed=1)
    assert whole.attrs["engine"] == "auto"
    assert np.flatnonzero(whole.compiled).tolist() == list(rows)
    oracles.assert_close(whole.estimate, oracles.local_level(Y).filtered, whole.mcse)
    alone = smckit.log_likelihood(model, Y, seed=1)
    assert (alone.log_likelihood, alone.compiled) == (whole.log_likelihood, bool(rows))

    online, parts = smckit.Filter(model, seed=1), []
    for piece in np.split(Y, [1, 15, 20, 21, 22, 39, 41, 45]):
        parts.append(online.update(piece))
        online.save(tmp_path / "saved")
        online = smckit.Filter.load(tmp_path / "saved", model)
    xr.testing.assert_identical(join(parts), whole)


def test_a_small_job_is_numpys():
    auto, plain = (smckit.filter(WALK, Y[:20], seed=1, engine=e) for e in ("auto", "numpy"))
    xr.testing.assert_equal(auto, plain)


def test_a_model_that_keeps_what_it_is_handed_gets_every_real_array():
    model = Keeping()
    assert not smckit.filter(model, Y, seed=1).compiled.any()
    assert [(type(x), x.shape) for x in model.seen] == [(np.ndarray, (1000,))] * 60


def test_only_the_compiled_engine_insists():
    with pytest.raises(smckit.ModelError, match=r"Crowding\.transition cannot be compiled"):
        smckit.filter(Crowding(), Y, engine="compiled")
    assert smckit.filter(Undeclared(), Y, engine="compiled").compiled.all()
    with pytest.raises(smckit.OptionError, match="Did you mean 'compiled'"):
        smckit.filter(WALK, Y, engine="compile")


@pytest.mark.parametrize("engine", ["auto", "numpy"])
@pytest.mark.parametrize(
    ("transition", "name"),
    [
        (lambda self, x, step: Normal(x + np.random.poisson(2), 1.0), "NumPy's global"),
        (lambda self, x, step: Normal(x + (random.random() < 1e-9), 1.0), "Python's global"),
        (lambda self, x, step: Normal(x + GENERATOR.normal(), 1.0), "'GENERATOR'"),
    ],
)
def test_a_models_own_draws_are_named(transition, name, engine):
    model = dataclass(frozen=True)(type("Noisy", (Walk,), {"transition": transition}))()
    for call in (smckit.filter, smckit.log_likelihood):
        with pytest.warns(smckit.ReliabilityWarning) as caught:
            result = call(model, Y, seed=1, engine=engine)
        assert [w for w in caught if name in str(w.message) and "Noisy" in str(w.message)]
        assert not result.compiled.any()
