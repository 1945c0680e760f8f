"""What the tests of live filtering share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

import smckit
from smckit.distributions import Normal

RW = "local-level(level_sd=1, noise_sd=1, initial_mean=0, initial_sd=1)"
SENSORS = (
    "linear-gaussian(F=1, Q=1, H=[[1], [1]], R=[[1, 0], [0, 1]], initial_mean=0, initial_cov=1)"
)
TOTALS = ["log_likelihood", "log_likelihood_mcse", "log_likelihood_reliable"]

INDEXES = {
    "none": pd.RangeIndex(6),
    "years": pd.Index([1990, 1991, 1993, 1994, 1995, 1999]),
    "floats": pd.Index([0.5, 0.75, 1.5, 2.0, 2.5, 4.0]),
    "dates": pd.date_range("2021-01-31", periods=6, freq="ME"),
    "zoned": pd.date_range("2021-03-26", periods=6, tz="Europe/Paris"),
    "offset": pd.date_range("2021-03-26T00:00+05:30", periods=6, freq="h"),
    "periods": pd.period_range("2021Q1", periods=6, freq="Q"),
    "durations": pd.to_timedelta([0, 1, 2, 4, 5, 6], unit="s"),
    "names": pd.Index(list("uvwxyz")),
}


@dataclass(frozen=True)
class Pushed(smckit.Model):
    """A random walk that reads all that a step carries over from earlier rows."""

    echo: float = 0.5

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(x + step.inputs["push"], np.sqrt(step.dt))

    def observation(self, x, step):
        return Normal(x + self.echo * np.nan_to_num(step.y_previous), 1.0 + 0.01 * step.index)


class Counting:
    """Resamples at every third call, so it changes as it runs."""

    def __init__(self):
        self.calls = [0]

    def connect(self, weights, step, rng):
        self.calls[0] += 1
        return None if self.calls[0] % 3 else smckit.extend.everyone(weights.size)


class CountingWithState(Counting):
    def get_state(self):
        return {"calls": self.calls}

    def set_state(self, state):
        self.calls = state["calls"]


def observations(model, n_steps):
    """A simulated series with a gap."""
    y = smckit.simulate(model, n_steps, seed=5).observation.values.astype(float)
    y[3] = np.nan
    return y


def join(parts):
    """Results of successive updates, as one update would have given them."""
    along = xr.concat([part.drop_vars(TOTALS) for part in parts], "time")
    return along.assign(parts[-1][TOTALS])
