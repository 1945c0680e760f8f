"""Call smckit from a joblib script of your own: a likelihood profile for the Nile.

`smckit.sweep` does this in one call. A script of your own suits work that is not a grid.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from joblib import Parallel, delayed

import smckit

flow = smckit.read_data(Path(__file__).parent / "data" / "nile.csv")


def likelihood(level_sd, seed):
    model = smckit.create(
        "model", "local-level", level_sd=level_sd, noise_sd=122.9, initial_mean=1000, initial_sd=500
    )
    result = smckit.log_likelihood(model, flow, n_particles=10_000, seed=seed)
    return result.assign_coords(level_sd=level_sd)


if __name__ == "__main__":
    values = [15, 25, 40, 60, 90]
    # Each run gets a stream of its own here, so the result does not depend on n_jobs.
    seeds = np.random.SeedSequence(1).spawn(len(values))
    runs = Parallel(n_jobs=2)(map(delayed(likelihood), values, seeds))
    profile = xr.concat(runs, "level_sd", combine_attrs="drop_conflicts")
    print(profile.to_dataframe()[["log_likelihood", "log_likelihood_mcse"]].round(2))
    print(f"Most likely: level_sd = {profile.log_likelihood.idxmax().item()}")
