"""The compiled engine's filter: against exact answers, the NumPy step, and itself in pieces."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import smckit
from smckit import extend
from smckit._engine import _compiled, _driver
from smckit.distributions import Normal, Poisson
from tests import oracles
from tests.built_ins import companions, specs
from tests.feeds import join
from tests.sketches import WALK

Y = 2 * np.sin(np.arange(40) / 3)
Y[[0, 7, 8, 39]] = np.nan
EXACT = oracles.local_level(Y)


class OwnRule:
    """`adaptive`, as an outsider would write it."""

    def connect(self, weights, step, rng):
        low = extend.effective_size(weights) < weights.size / 2
        return extend.everyone(weights.size) if low else None


class OwnResampler:
    def resample(self, weights, n, rng):
        return rng.choice(weights.size, n, p=weights)


class OwnProposal:
    def initial(self, model, step):
        return Normal(0.0, 1.5)

    def transition(self, model, x, step):
        return Normal((x + step.y) / 2, 0.9)

    def look_ahead(self, model, x, step):
        return -np.square(x - step.y) / 8


class OwnVariance(extend.Genealogy):
    @classmethod
    def start(cls, n_particles):
        return cls(n_particles)

    def variance(self, weights, values):
        return self.at_lag(weights, values, 4)[0]


KINDS = ("proposal", "interaction", "resampler", "variance")
OPTIONS = [{kind: spec, **companions(kind, spec)} for kind in KINDS for spec in specs(kind)]
OPTIONS = [options for options in OPTIONS if "model" not in options] + [
    {"proposal": OwnProposal()},
    {"interaction": OwnRule()},
    {"resampler": OwnResampler()},
    {"variance": OwnVariance(1)},
    {"variance": None},
    {"quantiles": [0.1, 0.5]},
    {"quantities": {"median": lambda x, step: np.sort(x)[x.size // 2] + 0 * x}},
]


def label(options):
    return "-".join(v if isinstance(v, str) else f"own {k}" for k, v in options.items())


def compiled(model=WALK, data=Y, **options):
    return smckit.filter(model, data, **{"seed": 1, "engine": "compiled", **options})


@pytest.mark.parametrize("options", OPTIONS, ids=label)
def test_every_plugin_is_right_and_the_same_in_pieces_and_through_a_file(options, tmp_path):
    rows = 6 if options.get("interaction") == "never" else len(Y)
    whole = compiled(data=Y[:rows], n_particles=1500, **options)
    assert whole.compiled.all()
    level = whole.isel(quantity=0)
    oracles.assert_close(level.estimate, EXACT.filtered[:rows, 0], 2 * level.sd / level.ess**0.5)

    online = smckit.Filter(WALK, n_particles=1500, seed=1, engine="compiled", **options)
    parts = [online.update(Y[row]) for row in range(3)] + [online.update(Y[3:5])]
    online.save(tmp_path / "saved")
    objects = {k: v for k, v in options.items() if not isinstance(v, str)}
    online = smckit.Filter.load(tmp_path / "saved", WALK, **objects)
    xr.testing.assert_identical(join([*parts, online.update(Y[5:rows])]), whole)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interaction": "always", "resampler": "stratified"},
        {"interaction": "always", "resampler": OwnResampler()},
        {"interaction": "always", "resampler": "residual-bernoulli"},
        {"interaction": "greedy(ess=0.9)"},
        {"interaction": "ring"},
        {"proposal": "optimal"},
        {"proposal": OwnProposal(), "interaction": "always"},
    ],
    ids=label,
)
def test_the_likelihood_is_unbiased(options):
    task = extend.Task.create(WALK, Y[:6], n_particles=20, seed=1, engine="compiled", **options)
    steppers = [task.stepper(k) for k in range(600)]
    for stepper in steppers:
        stepper.run(task.series)
    assert task.compiled
    oracles.assert_unbiased([s.log_likelihood for s in steppers], EXACT.log_predictive[:6].sum())


@pytest.mark.parametrize("n_particles", [1, 3, 257, 2500])
@pytest.mark.parametrize("resampler", ["systematic", "stratified", "multinomial"])
@pytest.mark.parametrize("model", [WALK, "integrated-random-walk"])
def test_the_loop_is_the_step(model, resampler, n_particles):
    y = np.where(np.arange(40) == 20, 40.0, Y)  # its density underflows
    options = {"n_particles": n_particles, "resampler": resampler}
    looped, stepped = (
        compiled(model, y, interaction=i, **options) for i in ("adaptive", OwnRule())
    )
    xr.testing.assert_allclose(looped, stepped, rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"resampler": "stratified", "interaction": "always"}])
def test_threads_change_no_bit(options, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    monkeypatch.setattr("smckit._run._threads._in_a_worker", lambda: False)
    seen, helpers = [], _driver._helpers
    monkeypatch.setattr(_driver, "_helpers", lambda run, n: seen.append(n) or helpers(run, n))
    runs = [compiled(n_particles=30_001, n_jobs=n_jobs, **options) for n_jobs in (1, 2, 3)]
    compiled(n_particles=1000, n_jobs=3)
    assert seen == [1, 2, 3, 1]
    for run in runs[1:]:
        xr.testing.assert_identical(run, runs[0])


@dataclass(frozen=True)
class Counts(smckit.Model):
    fault: int = -1

    def initial(self, step):
        return Poisson(3.0)

    def transition(self, x, step):
        return Poisson(x / 2 + 1 - 9 * (step.index == self.fault))

    def observation(self, x, step):
        return Poisson(x)


@pytest.mark.parametrize("interaction", ["always", OwnRule()])
def test_faults_are_reported_as_numpy_reports_them(interaction):
    with pytest.raises(smckit.ModelError, match=r"Counts.transition .*step 5"):
        compiled(Counts(fault=5), [2] * 9, interaction=interaction)
    online = smckit.Filter(Counts(), seed=1, engine="compiled", interaction=interaction)
    first = online.update([2, 3])
    with pytest.raises(smckit.FilterError, match="step 3"):
        online.update([1, 0.5])
    assert online.particles.dtype == np.int64
    whole = compiled(Counts(), [2, 3, 1, 4], interaction=interaction)
    xr.testing.assert_identical(join([first, online.update([1, 4])]), whole)


@pytest.mark.parametrize("interaction", ["adaptive", OwnRule()])
@pytest.mark.parametrize("method", ["transition", "observation"])
def test_a_nan_that_only_machine_code_gives_is_settled_by_numpy(method, interaction, monkeypatch):
    class Sound(smckit.Model):
        def initial(self, step):
            return Normal(0.0, 1.0)

        def transition(self, x, step):
            return Normal(x, 1.0)

        observation = transition

    members = {method: lambda self, x, step: Normal(x + 0 * np.sqrt(1.5 - x), 1.0)}
    spoilt, real = type("Spoilt", (Sound,), members)(), _compiled.Compiler
    monkeypatch.setattr(_compiled, "Compiler", lambda _, series, **o: real(spoilt, series, **o))
    result = compiled(Sound(), interaction=interaction, n_particles=2000)
    oracles.assert_close(result.estimate, EXACT.filtered, result.mcse, standard_errors=5.5)
    oracles.assert_close(result.log_likelihood, EXACT.log_likelihood, result.log_likelihood_mcse)


def test_a_forecast_is_compiled_and_right():
    online = smckit.Filter(WALK, n_particles=4000, seed=1, engine="compiled")
    online.update(Y)
    ahead = online.forecast(3).sel(quantity="level")
    assert ahead.compiled.all()
    oracles.assert_close(ahead.estimate, EXACT.filtered[-1, 0], ahead.mcse)
    variances = EXACT.filtered_sd[-1, 0] ** 2 + np.arange(1, 4)
    assert ahead.sd.values == pytest.approx(np.sqrt(variances), rel=0.1)
