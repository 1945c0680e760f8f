"""A seed gives one result, whoever does the work."""

import subprocess
import sys

import joblib
import numpy as np
import pytest
import xarray as xr

import smckit
from smckit.distributions import MultivariateNormal, Normal
from tests.sketches import WALK, Sketch


def work(n_jobs):
    """Each parallel method, with a product of matrices above the size at which BLAS threads."""
    F = np.array([[0.9, 0.1], [0.0, 0.8]])
    model = Sketch(
        initial=lambda step: MultivariateNormal(np.zeros(2), np.eye(2)),
        transition=lambda x, step: MultivariateNormal(F @ x, np.eye(2)),
        observation=lambda x, step: Normal(np.ones(2) @ x, 1.0),
    )
    y = np.array([0.5, 1, np.nan, 2, 1, 0, -1, 0.3, 1.2])
    options = {"n_particles": 12_000, "seed": 7, "n_jobs": n_jobs}
    pairs = {"cross": lambda before, x, step: before[0] * x[1]}
    return [
        smckit.smooth(model, y, method="segmented(segments=3)", path_quantities=pairs, **options),
        smckit.smooth(model, y, method="two-filter(priors='pilot')", **options),
        smckit.log_likelihood(model, y, method="segmented(start='warm-up')", **options),
        smckit.sweep(smckit.filter, model, y, replicates=3, **options),
    ]


def assert_same(results):
    for result, alone in zip(results, work(1), strict=True):
        xr.testing.assert_identical(result, alone)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    ("backend", "n_jobs"), [("loky", 2), ("threading", 3), ("multiprocessing", 2)]
)
def test_joblibs_backends(backend, n_jobs):
    with joblib.parallel_config(backend=backend):
        assert_same(work(n_jobs))


def test_a_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        results = work(None)
        assert min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert_same(results)


def test_replicates_in_workers_all_differ():
    runs = smckit.sweep(smckit.log_likelihood, WALK, [1, 2, 3], replicates=8, seed=1, n_jobs=2)
    assert np.unique(runs.log_likelihood).size == 8


def test_read_only_data_in_a_users_own_workers():
    def run(data):
        model = Sketch(observation=lambda x, step: Normal(x, np.full((len(step.y), 1), 300.0)))
        return smckit.filter(model, data, n_particles=20, seed=1), data.flags.writeable

    data = np.random.default_rng(0).normal(size=(20, 7000))
    ((result, writeable),) = joblib.Parallel(2)([joblib.delayed(run)(data)])
    assert not writeable
    xr.testing.assert_identical(result, run(data)[0])


def test_large_data_in_smckits_workers():
    model = Sketch(observation=lambda x, step: Normal(x, np.full((len(step.y), 1), 300.0)))
    data, options = np.zeros((20, 7000)), {"method": "segmented", "n_particles": 20, "seed": 1}
    results = [smckit.log_likelihood(model, data, n_jobs=n, **options) for n in (1, 2)]
    xr.testing.assert_identical(*results)


SCRIPT = """
import os, smckit

class Mine:
    def resample(self, weights, n, rng):
        open(f"{os.getpid()}.used", "w").close()
        return rng.choice(len(weights), n, p=weights)

class Plugin:
    @smckit.hookimpl
    def smckit_resamplers(self):
        return {"mine": Mine}

smckit.register(Plugin())
options = dict(interaction="always", n_jobs=2)
runs = smckit.sweep(smckit.filter, "ar1", [1, 2], over={"resampler": ["mine"]}, **options)
smoothed = smckit.smooth("ar1", [1, 2] * 20, resampler="mine", **options)
print(runs.resampler.item(), smoothed.attrs["resampler"], os.path.exists(f"{os.getpid()}.used"))
"""


def test_a_plugin_registered_in_a_script_reaches_the_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.split() == ["mine", "mine", "False"], run.stderr
    assert list(tmp_path.glob("*.used"))
