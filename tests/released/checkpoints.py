"""Filters under several options. Run with a folder, this saves each there after `SAVED` rows."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import smckit

LEVEL = {"level_sd": 0.5, "noise_sd": 1.0, "initial_mean": 0.0, "initial_sd": 1.0}
MODEL = smckit.create("model", "local-level", **LEVEL)
SAVED = 30
DATA = pd.Series(
    np.round(2 * np.sin(np.arange(40) / 4) + np.cos(np.arange(40) * 2.5), 2),
    pd.date_range("2021-03-01", periods=40, tz="Europe/Oslo"),
)
DATA.iloc[[5, SAVED - 1]] = np.nan
OPTIONS = {
    "always": {"interaction": "always", "resampler": "multinomial", "variance": "fixed-lag(lag=4)"},
    "auxiliary": {"proposal": "fully-adapted", "quantiles": [0.5]},
    "islands": {
        "interaction": "islands(n=2)",
        "resampler": "residual-bernoulli",
        "variance": "sample-splitting",
    },
    "greedy": {"interaction": "greedy", "variance": "chan-lai"},
    "ring": {"interaction": "ring", "variance": None},
    "unstarted": {},
}

if __name__ == "__main__":
    folder, facts = Path(sys.argv[1]), {}
    for name, options in OPTIONS.items():
        online = smckit.Filter(MODEL, n_particles=400, seed=1, **options)
        if name != "unstarted":
            result = online.update(DATA[:SAVED])
            facts[name] = {
                "estimate": result.estimate[-1].item(),
                "log_likelihood": result.log_likelihood.item(),
                "log_likelihood_mcse": result.log_likelihood_mcse.item(),
            }
        online.save(folder / f"{name}.smckit")
    (folder / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
