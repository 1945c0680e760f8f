import numpy as np
import pytest
import xarray as xr

import smckit
from tests import oracles
from tests.sketches import NILE, WALK, nile


def made_up(reliable=True):
    dims = ("time", "quantity")
    variables = {
        "mcse": (dims, [[0.1, 0.02], [0.3, 0.04]]),
        "reliable": (dims, [[True, True], [reliable, True]]),
        "log_likelihood_mcse": 0.5,
    }
    return xr.Dataset(variables, {"time": [1, 2], "quantity": ["a", "b"]}, {"n_particles": 100})


@pytest.mark.parametrize(
    ("targets", "needed"),
    [
        ({"mcse": 0.03}, 10_000),
        ({"mcse": {"b": 0.01}}, 1600),
        ({"mcse": {"a": 0.3, "b": 0.02}}, 400),
        ({"log_likelihood_mcse": 1}, 25),
        ({"mcse": 0.3, "log_likelihood_mcse": 0.1}, 2500),
        ({"mcse": 1e9}, 1),
    ],
)
def test_the_worst_error_is_scaled(targets, needed):
    assert smckit.particles_needed(made_up(), **targets) == needed


def test_only_an_unreliable_error_that_counts_is_warned_of(recwarn):
    result = made_up(reliable=False)
    assert smckit.particles_needed(result.sel(time=1), mcse=0.05) == 400
    smckit.particles_needed(result, mcse={"b": 0.05})
    assert not recwarn
    with pytest.warns(smckit.ReliabilityWarning, match="ask again"):
        smckit.particles_needed(result, mcse=0.05)


def test_an_unreliable_error_never_says_that_fewer_particles_will_do():
    result = made_up(reliable=False).assign(log_likelihood_reliable=False)
    for target, needed in [
        ({"mcse": 10}, 400),
        ({"log_likelihood_mcse": 10}, 400),
        ({"mcse": 0.03}, 10_000),
    ]:
        with pytest.warns(smckit.ReliabilityWarning, match="ask again"):
            assert smckit.particles_needed(result, **target) == needed


def test_a_panels_empty_cells_are_not_unreliable(recwarn):
    result = smckit.filter(WALK, smckit.Panel({"a": [0, 1, 0], "b": [1]}), seed=1)
    assert smckit.particles_needed(result, mcse=1) < 1000
    assert not recwarn


def test_the_count_reaches_the_precision():
    model, flow = nile()
    flow = flow[:12]
    exact = oracles.local_level(flow, **NILE)
    pilot = smckit.filter(model, flow, n_particles=20_000, seed=0).isel(time=-1)
    for target, name, truth in [
        ({"log_likelihood_mcse": 0.15}, "log_likelihood", exact.log_likelihood),
        ({"mcse": 3.0}, "estimate", exact.filtered[-1]),
    ]:
        n = smckit.particles_needed(pilot, **target)
        runs = (smckit.filter(model, flow, n_particles=n, seed=seed) for seed in range(1, 201))
        errors = np.array([run[name].values.flat[-1] for run in runs]) - truth
        # The root mean square of 200 errors is within 5% of its own mean.
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(*target.values(), rel=0.25)


def test_a_sweep_averages_its_replicates():
    over = {"n_particles": [100, 400]}
    runs = smckit.sweep(smckit.log_likelihood, WALK, [1, 2], over=over, replicates=3, seed=0)
    variances = (runs.log_likelihood_mcse.values**2).mean(axis=1) * [100, 400]
    needed = smckit.particles_needed(runs, log_likelihood_mcse=0.01)
    assert needed == np.ceil(variances.max() / 0.01**2)


@pytest.mark.parametrize(
    ("result", "targets", "words"),
    [
        (made_up(), {}, "State a precision"),
        (made_up(), {"mcse": 0}, "above 0"),
        (made_up(), {"mcse": 1e-200}, "No number of particles"),
        (made_up(), {"mcse": {"aa": 1}}, "Did you mean 'a'"),
        (made_up().drop_vars("mcse"), {"mcse": 1}, "variance=None"),
        (made_up().drop_attrs(), {"mcse": 1}, "lost n_particles"),
        (made_up().assign(log_likelihood_mcse=np.nan), {"log_likelihood_mcse": 1}, "no finite"),
        (made_up().mcse, {"mcse": 1}, "not DataArray"),
    ],
)
def test_mistakes(result, targets, words):
    with pytest.raises(smckit.OptionError, match=words):
        smckit.particles_needed(result, **targets)
