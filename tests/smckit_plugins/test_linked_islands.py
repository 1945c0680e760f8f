"""Linked islands: exact answers, honest errors, and the same bits wherever the islands live."""

import os
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smckit
from smckit.distributions import Normal, Uniform
from tests import oracles, sketches
from tests.sketches import Sketch

OFTEN = "linked-islands(n=4, every=2, ess=0.95)"
Y = np.array([1.0, np.nan, 2.0, 0.5, -0.5, 0.7, 1.5, 1.0, 0.2])


@pytest.mark.parametrize(
    ("ess", "expected"), [(0.5, [0, 1, 2, 3]), (0.9, [1, 1, 2, 3]), (1.0, [1, 1, 1, 1])]
)
def test_only_the_pairs_that_are_needed_pool(ess, expected):
    rule = smckit.create("interaction", "linked-islands", n=4, ess=ess)
    labels = rule.link(np.array([0.05, 0.5, 0.2, 0.25]), smckit.Step(20))
    np.testing.assert_array_equal(labels[:, None] == labels, np.equal.outer(expected, expected))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"proposal": "fully-adapted", "resampler": "residual-bernoulli"}]
)
def test_the_likelihood_is_unbiased_on_tiny_islands(options):
    options = {"n_particles": 18, "interaction": OFTEN, **options}
    runs = [smckit.log_likelihood("local-level", Y[:5], seed=k, **options) for k in range(900)]
    exact = oracles.local_level(Y[:5]).log_likelihood
    oracles.assert_unbiased([run.log_likelihood for run in runs], exact)


@pytest.mark.slow
@pytest.mark.parametrize("interaction", [OFTEN, "linked-islands(n=40, ess=0)"])
def test_errors_match_the_spread_when_families_span_islands_or_weights_differ(interaction):
    slow = {"level_sd": 0.1, "noise_sd": 1.0}
    model, y = smckit.create("model", "local-level", **slow), np.tile(Y, 2)
    options = {"n_particles": 800, "interaction": interaction, "quantiles": [0.5]}
    count = 250 if interaction == OFTEN else 100
    runs = xr.concat([smckit.filter(model, y, seed=k, **options) for k in range(count)], "run")
    exact, last = oracles.local_level(y, **slow), runs.isel(time=-1, quantity=0, probability=0)
    for error, claimed in [
        (last.estimate - exact.filtered[-1, 0], last.mcse),
        (last.quantiles - exact.filtered[-1, 0], last.quantiles_mcse),
        (last.log_likelihood - exact.log_likelihood, last.log_likelihood_mcse),
    ]:
        ratio = (claimed**2).mean() / (error**2).mean()
        assert abs(np.log(ratio)) < 0.1 + 4 * (2 / count) ** 0.5


def test_estimates_quantiles_and_angles_match_kalman():
    quantities = {smckit.Angle("turned"): lambda x, step: 0.3 * x + 3}
    options = {"quantiles": [0.1], "quantities": quantities, "interaction": OFTEN}
    result = smckit.filter("local-level", Y, n_particles=20_001, seed=1, **options)
    exact = oracles.local_level(Y)
    mean, sd = (np.c_[a, 0.3 * a] for a in (exact.filtered, exact.filtered_sd))
    mean[:, 1] = np.angle(np.exp(1j * (mean[:, 1] + 3)))
    gaps = (result.quantiles[..., 0] - result.estimate) - stats.norm.ppf(0.1) * sd
    oracles.assert_close(np.angle(np.exp(1j * (result.estimate.values - mean))), 0, result.mcse)
    oracles.assert_close(result.sd, sd, 1.5 * result.mcse)
    oracles.assert_close(gaps, 0, result.quantiles_mcse[..., 0] + result.mcse)
    oracles.assert_close(result.log_likelihood, exact.log_likelihood, result.log_likelihood_mcse)
    assert result.mcse.max() < 0.02
    assert result.log_predictive[1] == 0
    assert result.reliable.all()


def test_an_angles_quantiles_lie_within_half_a_turn_of_its_mean():
    model = Sketch(initial=lambda step: Uniform(-np.pi, np.pi), states=(smckit.Angle("heading"),))
    options = {"interaction": "linked-islands", "quantiles": [0.05, 0.5, 0.95], "seed": 0}
    result = smckit.filter(model, [np.nan], n_particles=4000, **options)
    gaps = (result.quantiles - result.estimate).to_numpy().ravel()
    np.testing.assert_allclose(gaps, [-0.9 * np.pi, 0, 0.9 * np.pi], atol=0.3)


def test_lineages_that_take_over_are_marked_and_placed():
    """A level that is too stiff takes some twenty years to follow the Nile's fall in 1899."""
    model = smckit.create("model", "local-level", **sketches.NILE | {"level_sd": 10.0})
    flow, options = sketches.nile()[1][:55], {"n_particles": 2000, "interaction": "linked-islands"}
    runs = smckit.sweep(smckit.filter, model, flow, replicates=8, seed=0, **options)
    assert runs.reliable[:, :25].mean() > 0.95
    assert runs.reliable[:, 32:45].mean() < 0.4
    assert runs.log_likelihood_reliable.mean() < 0.5
    with pytest.warns(smckit.ReliabilityWarning, match=r"carry it at time (1899|19[01]\d)"):
        smckit.log_likelihood(model, flow, seed=0, **options)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_compiled_islands_give_the_same_bits_on_workers(backend):
    options = {"n_particles": 4000, "interaction": OFTEN, "seed": 6, "engine": "compiled"}
    alone = smckit.filter("local-level", Y, **options)
    assert alone.compiled.all()
    with joblib.parallel_config(backend=backend):
        xr.testing.assert_identical(smckit.filter("local-level", Y, n_jobs=2, **options), alone)


def test_an_island_may_die_but_not_all():
    model = Sketch(observation=lambda x, step: Uniform(x - 0.3, x + 0.3))
    options = {"n_particles": 4000, "interaction": "linked-islands(n=200, every=1)", "seed": 2}
    result = smckit.log_likelihood(model, [2.0], **options)
    exact = np.log(np.diff(stats.norm.cdf([1.7, 2.3])) / 0.6)
    oracles.assert_close(result.log_likelihood, exact, result.log_likelihood_mcse)
    with pytest.raises(smckit.FilterError, match="step 2"):
        smckit.filter(model, [2.0, 2.0, 50.0], **options)


def test_updates_and_a_checkpoint_give_the_bits_of_one_run(tmp_path):
    options = {"n_particles": 4000, "interaction": OFTEN, "seed": 3}
    online = smckit.Filter("local-level", **options)
    online.update(Y[:5])
    online.save(tmp_path / "saved")
    loaded = smckit.Filter.load(tmp_path / "saved", "local-level")
    xr.testing.assert_identical(loaded.forecast(2), ahead := online.forecast(2))
    oracles.assert_close(
        ahead.estimate[:, 0], oracles.local_level(Y[:5]).filtered[-1], ahead.mcse[:, 0]
    )
    whole = smckit.filter("local-level", Y, **options)
    xr.testing.assert_identical(loaded.update(Y[5:]), whole.isel(time=slice(5, None)))
    assert smckit.log_likelihood("local-level", Y, **options).log_likelihood == whole.log_likelihood


@dataclass(frozen=True)
class Fatal(smckit.Model):
    """Kills the first worker to reach step 35, and notes each move."""

    folder: str
    caller: int

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        if os.getpid() != self.caller:
            with Path(self.folder, "moves").open("a") as file:
                print(step.index, file=file)
            if step.index == 35 and not (mark := Path(self.folder, "killed")).exists():
                mark.touch()
                os._exit(1)
        return Normal(x, 1.0)

    def observation(self, x, step):
        return Normal(x, 1.0)


def assert_survives(folder, backend):
    model, y = Fatal(str(folder), os.getpid()), np.tile(Y, 5)
    options = {"n_particles": 400, "interaction": OFTEN, "seed": 4, "engine": "numpy"}
    alone = smckit.filter(model, y, n_jobs=1, **options)
    with joblib.parallel_config(backend=backend):
        xr.testing.assert_identical(smckit.filter(model, y, n_jobs=2, **options), alone)
    if backend != "threading":
        assert (folder / "killed").exists()
        assert (folder / "moves").read_text().split().count("10") == 4  # once on each island


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_workers_and_their_deaths_change_no_bit(backend, tmp_path):
    assert_survives(tmp_path, backend)


@pytest.mark.slow
def test_nor_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        assert_survives(tmp_path, "dask")
        assert client.amm.running()
        with joblib.parallel_config(backend="dask"):
            online = smckit.Filter("local-level", interaction=OFTEN, seed=5)
            last = [online.update(rows) for rows in (Y[:3], Y[3:])][-1]
    whole = smckit.filter("local-level", Y, interaction=OFTEN, seed=5)
    xr.testing.assert_identical(last, whole.isel(time=slice(3, None)))


@pytest.mark.slow
def test_only_a_cluster_may_hold_more_than_the_callers_memory(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("smckit._base._memory._memory", lambda: 10**6)
    options = {"interaction": "linked-islands", "n_particles": 50_000, "seed": 1}
    with pytest.raises(smckit.OptionError, match="memory"):
        smckit.filter("local-level", Y, **options)
    with (
        distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None),
        joblib.parallel_config(backend="dask"),
    ):
        assert smckit.filter("local-level", Y, **options).ess.min() > 1000


@pytest.mark.slow
def test_workers_that_run_ahead_of_a_link_that_pools_change_no_bit():
    y = np.zeros(200)
    y[[70, 151]] = 9  # after long calms, so that the legs beyond have been run already
    options = {"interaction": "linked-islands(n=4, every=3, ess=0.9)", "seed": 1}
    alone = smckit.filter("local-level", y, n_particles=8000, **options)
    pooled = np.flatnonzero(alone.degree > 2000)
    assert pooled.size
    assert np.diff(pooled, prepend=0).max() > 30
    shared = smckit.filter("local-level", y, n_particles=8000, n_jobs=2, **options)
    xr.testing.assert_identical(shared, alone)
