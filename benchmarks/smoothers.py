"""Measure each smoother's error, and its error bars' coverage, against exact answers.

    python benchmarks/smoothers.py [--replicates R] [METHOD ...]

It needs the `test` extra. The figures are those of docs/smoothing.md.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import smckit

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.smckit_plugins.smoothing import problems

METHODS = ["segmented", "ffbsi", "two-filter", "fixed-lag", "path"]
PARTICLES = 1000


def measure(problem, method, replicates):
    model, data, exact = problem
    runs = smckit.sweep(
        smckit.smooth,
        model,
        data,
        method=method,
        n_particles=PARTICLES,
        replicates=replicates,
        seed=0,
    )
    error = runs.estimate.to_numpy() - exact.smoothed
    row = {"N mse / sd²": PARTICLES * np.mean((error / exact.smoothed_sd) ** 2)}
    if "mcse" in runs:
        row["missed, %"] = 100 * np.mean(abs(error) > 1.96 * runs.mcse.to_numpy())
    row["unreliable, %"] = 100 * (~runs.reliable).mean().item()
    spread = runs.log_likelihood.std(ddof=1).item()
    row["likelihood mcse / sd"] = np.sqrt((runs.log_likelihood_mcse**2).mean().item()) / spread
    return row


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("methods", nargs="*", metavar="METHOD", default=METHODS)
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", smckit.ReliabilityWarning)
    for method in options.methods:
        rows = {
            make.__name__: measure(make(), method, options.replicates) for make in problems.FIVE
        }
        table = pd.DataFrame(rows).T.to_string(float_format="{:.2f}".format)
        print(f"\n{method}\n{table}", flush=True)


if __name__ == "__main__":
    main()
