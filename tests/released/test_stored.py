"""Files from earlier versions must open in this one, on any CPU.

So nothing here compares a new run's bits with the stored ones: the files are compared with each
other, and with the Kalman filter. Never replace a stored file; a new format adds one.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import smckit
from smckit._api import _checkpoint
from smckit._data import _results
from tests import oracles

STORED = Path(__file__).parents[1] / "stored"
FLOW = smckit.read_data(Path(__file__).parents[2] / "examples" / "data" / "nile.csv")
PARAMETERS = {"level_sd": 38.3, "noise_sd": 122.9, "initial_mean": 1000, "initial_sd": 500}
EXACT = oracles.local_level(FLOW, **PARAMETERS)
MODEL = smckit.create("model", "local-level", **PARAMETERS)


@pytest.mark.parametrize("version", range(1, _results.RESULT_FORMAT + 1))
def test_a_stored_result_opens_and_means_the_same(version):
    stored = xr.load_dataset(STORED / f"result-{version}.nc")
    assert stored.attrs["format_version"] == version
    oracles.assert_close(stored.estimate, EXACT.filtered[:60], stored.mcse)
    names = ["model", "n_particles", "seed", "proposal", "interaction", "resampler", "variance"]
    options = {name: stored.attrs[name] for name in names}
    fresh = smckit.filter(data=stored, quantiles=stored.probability.values, **options)
    assert stored.attrs.keys() <= fresh.attrs.keys()
    assert stored.observation.equals(fresh.observation.drop_vars("compiled"))
    for name, variable in stored.items():
        assert (variable.dims, variable.dtype.kind) == (fresh[name].dims, fresh[name].dtype.kind)


def test_a_stored_result_is_drawn():
    figure = smckit.plot(xr.load_dataset(STORED / "result-1.nc"))
    assert [axes.get_ylabel() for axes in figure.axes] == ["level", "ESS"]


@pytest.mark.parametrize("version", range(1, _checkpoint.FORMAT_VERSION + 1))
def test_a_stored_checkpoint_resumes(version):
    online = smckit.Filter.load(STORED / f"checkpoint-{version}.smckit", MODEL)
    assert (online.n_steps, online.time) == (60, 1930)
    level = online.particles @ online.weights
    assert level == pytest.approx(EXACT.filtered[59, 0], abs=15)

    rest = online.update(FLOW.loc[1931:])
    assert list(rest.probability) == [0.05, 0.95]
    oracles.assert_close(rest.estimate, EXACT.filtered[60:], rest.mcse, standard_errors=6)
    oracles.assert_close(rest.log_likelihood, EXACT.log_likelihood, rest.log_likelihood_mcse)
    assert rest.mcse.max() < 10
    assert rest.log_likelihood_mcse < 0.5


def test_the_first_checkpoint_holds_the_run_of_the_first_result():
    last = xr.load_dataset(STORED / "result-1.nc").isel(time=-1, quantity=0)
    online = smckit.Filter.load(STORED / "checkpoint-1.smckit", MODEL)
    assert online.particles @ online.weights == pytest.approx(last.estimate.item())
    gap = online.update(np.nan)
    assert gap.log_likelihood.item() == pytest.approx(last.log_likelihood.item())
    # These two rest on the genealogy, so they show that it was understood.
    assert gap.log_likelihood_mcse.item() == pytest.approx(last.log_likelihood_mcse.item(), rel=0.2)
    assert gap.families.item() < 0.5 * gap.ess.item()
