"""`log_likelihood(replicates=)` pools independent runs."""

import joblib
import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp

import smckit
from smckit.distributions import Uniform
from tests import oracles
from tests.sketches import WALK, Sketch

Y = 2 * np.sin(np.arange(15) / 2)
EXACT = oracles.local_level(Y).log_likelihood


def test_the_pool_is_unbiased_and_its_error_is_its_spread():
    options = {"n_particles": 200, "replicates": 4}
    runs = [smckit.log_likelihood(WALK, Y, seed=seed, **options) for seed in range(150)]
    values, mcse = (
        np.array([run[name].item() for run in runs])
        for name in ("log_likelihood", "log_likelihood_mcse")
    )
    oracles.assert_unbiased(values, EXACT)
    assert np.sqrt(np.mean(mcse**2)) / values.std() == pytest.approx(1.05, abs=0.25)
    each = runs[0].replicate_log_likelihood.values
    assert np.unique(each).size == 4
    assert values[0] == pytest.approx(logsumexp(each) - np.log(4))


@pytest.mark.parametrize("method", ["filter", "segmented"])
@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_workers_change_no_bit(method, engine):
    options = {"replicates": 3, "seed": 1, "method": method, "engine": engine}
    alone = smckit.log_likelihood(WALK, Y, **options)
    with joblib.parallel_config("threading"):
        xr.testing.assert_identical(smckit.log_likelihood(WALK, Y, n_jobs=2, **options), alone)
    assert alone.compiled == (engine == "compiled")
    oracles.assert_close(alone.log_likelihood, EXACT, alone.log_likelihood_mcse)


def test_runs_that_find_nothing_count_as_zero():
    model = Sketch(observation=lambda x, step: Uniform(x - 0.05, x + 0.05))
    pooled = smckit.log_likelihood(model, [0.0], n_particles=10, replicates=400, seed=1)
    assert np.isinf(pooled.replicate_log_likelihood).mean() > 0.5
    oracles.assert_close(pooled.log_likelihood, -0.9194, pooled.log_likelihood_mcse)
    none = smckit.log_likelihood(model, [50.0], replicates=2, seed=1)
    assert (none.log_likelihood, none.log_likelihood_reliable) == (-np.inf, False)


@pytest.mark.parametrize("replicates", [0, 2.5, "3", True])
def test_a_bad_count_is_refused(replicates):
    with pytest.raises(smckit.OptionError, match="replicates"):
        smckit.log_likelihood(WALK, Y, replicates=replicates)
