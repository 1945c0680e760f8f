"""Long series, which are smoothed in parts."""

import pickle

import joblib
import numpy as np
import pytest
import xarray as xr

import smckit
from smckit.extend import Task
from smckit_plugins.segmented import _blocks
from smckit_plugins.smoothers import _ffbsi_store
from tests import oracles
from tests.smckit_plugins.smoothing import problems

FULL = {"path_quantities": {"jump": lambda a, b, step: (b - a) ** 2}, "quantiles": [0.3], "seed": 0}


@pytest.mark.parametrize(("level_sd", "n_blocks"), [(0.5, 4), (0.005, 1)])
def test_blocks_give_what_one_pass_over_all_the_segments_gives(level_sd, n_blocks, monkeypatch):
    model = smckit.create("model", "local-level", level_sd=level_sd, noise_sd=1, initial_sd=0.02)
    y = smckit.simulate(model, 210, seed=0).observation
    options = {"method": "segmented(segments=70)", "n_particles": 300, **FULL}
    sizes, report = [], _blocks._Worker._report
    monkeypatch.setattr(
        _blocks._Worker, "_report", lambda w, b: sizes.append(len(b)) or report(w, b)
    )
    monkeypatch.setattr(_blocks, "_SEGMENTS", 32 if n_blocks > 1 else 18)
    monkeypatch.setattr(_blocks, "_TOLERANCE", 0.1 if n_blocks > 1 else 1e-30)
    parts = smckit.smooth(model, y, **options)
    assert 70 // sizes[-1] == n_blocks or 70 // sizes[-1] == n_blocks - 1 > 0
    monkeypatch.setattr(_blocks, "_SEGMENTS", 100)
    whole = smckit.smooth(model, y, **options)
    for name, error in {"estimate": "mcse", "total": "total_mcse"}.items():
        assert (abs(parts[name] - whole[name]) < 0.05 * whole[error]).all()
        np.testing.assert_allclose(parts[error], whole[error], rtol=0.02)
    assert abs(parts.log_likelihood - whole.log_likelihood) < 0.02 * whole.log_likelihood_mcse


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize("method", ["segmented(segments=66)", "two-filter"])
def test_the_parts_do_not_depend_on_the_workers(method, engine):
    model, y, _ = problems.volatility()
    options = {
        "method": method,
        "engine": engine,
        "n_particles": 100,
        "quantiles": [0.3],
        "seed": 0,
    }
    y = y[: 132 if "segments" in method else 30]
    alone = smckit.smooth(model, y, **options)
    with joblib.parallel_config(backend="threading"):
        xr.testing.assert_identical(smckit.smooth(model, y, n_jobs=3, **options), alone)
    assert (alone.compiled == (engine == "compiled")).all()


def test_workers_send_back_no_particles(monkeypatch):
    sent, original = [], Task.map
    monkeypatch.setattr(Task, "map", lambda *given: sent.append(original(*given)) or sent[-1])
    model, y, _ = problems.volatility()
    smckit.smooth(model, y[:99], method="segmented(segments=33)", n_particles=2000, seed=0)
    assert len(pickle.dumps(sent)) < 8 * 2000


def test_ffbsi_stores_a_long_filter_in_parts(monkeypatch):
    model, y, exact = problems.nile()
    options = {"method": "ffbsi(paths=3)", "n_particles": 4000, **FULL}
    whole = smckit.smooth(model, y, **options)
    monkeypatch.setattr(_ffbsi_store, "_HELD", 0)
    parts = smckit.smooth(model, y, **options)
    assert parts.log_likelihood == whole.log_likelihood
    assert np.mean(((parts.estimate - exact.smoothed) / parts.mcse) ** 2) < 3
    oracles.assert_close(parts.total, whole.total, 0.02 * whole.total)
