"""Against 2b9b163: filter, smooth, forecast, save, sweep and fit, on dated rows with a gap."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import smckit

MODEL = "local-level(level_sd=1, noise_sd=1, initial_mean=0, initial_sd=1)"
y = pd.Series([0.5, np.nan, 1.5, 1.0], pd.date_range("2020-01-01", periods=4), name="flow")
seen = y.notna().to_numpy()
cov = np.minimum.outer(np.arange(1.0, 5), np.arange(1.0, 5))
gram = cov[seen][:, seen] + np.eye(3)
smoothed = cov[:, seen] @ np.linalg.solve(gram, y[seen])
exact = stats.multivariate_normal(cov=gram).logpdf(y[seen])

result = smckit.filter(MODEL, y, n_particles=4000, seed=1, quantiles=[0.5])
assert {"estimate", "sd", "mcse", "reliable", "ess", "lag", "families", "degree"} <= set(result)
assert abs(result.estimate[-1, 0] - smoothed[-1]) < 5 * result.mcse[-1, 0]
assert abs(result.log_predictive.sum() - exact) < 5 * result.log_likelihood_mcse
assert result.attrs["interaction"] == "adaptive(ess=0.5)"
assert smckit.particles_needed(result, mcse=float(result.mcse.max()) / 2) == 16_000
result.to_netcdf("result.nc")
assert xr.load_dataset("result.nc").estimate.equals(result.estimate)

for method in ("segmented", "two-filter", "ffbsi", "path", "fixed-lag"):
    paths = smckit.smooth(MODEL, y, method=method, n_particles=4000, seed=1)
    assert abs(paths.estimate[:, 0] - smoothed).max() < 0.15
assert smckit.smooth(MODEL, y, seed=1).attrs["method"] == "segmented"
for engine in ("numpy", "compiled"):
    one = smckit.log_likelihood(MODEL, y, n_particles=4000, seed=1, engine=engine)
    assert abs(one.log_likelihood - exact) < 5 * one.log_likelihood_mcse
    assert one.attrs["engine"] == engine

live = smckit.Filter(MODEL, n_particles=4000, seed=1, quantiles=[0.5])
first = live.update(y[:2])
live.save("live.smckit")
live = smckit.Filter.load("live.smckit", MODEL)
joined = xr.concat([first.estimate, live.update(y[2:]).estimate], "time")
assert joined.equals(result.estimate)
assert (live.n_steps, live.time, live.particles.shape) == (4, y.index[-1], (4000,))
ahead = live.forecast(2)
assert list(ahead.quantity) == ["level", "observation"]
assert list(ahead.probability) == [0.5]

drawn = smckit.simulate(MODEL, 20, seed=1)
assert drawn.state.dims == ("time", "quantity")
swept = smckit.sweep(
    smckit.log_likelihood, MODEL, drawn, over={"noise_sd": [0.05, 1.0]}, replicates=2, seed=1
)
assert swept.log_likelihood.mean("replicate").idxmax() == 1.0
priors = {"noise_sd": stats.lognorm(0.5)}
chains = smckit.fit(MODEL, drawn, priors=priors, draws=60, warmup=60, n_particles=100, seed=1)
assert chains.noise_sd.dims == ("chain", "draw")
assert 0.4 < chains.noise_sd.mean() < 2.5
