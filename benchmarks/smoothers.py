"""Measure each smoother's error, and its error bars' coverage, against exact answers.

    python benchmarks/smoothers.py [--replicates R] [METHOD ...]

It needs the `test` extra, and `arch` for daily returns. The figures are those of docs/smoothing.md.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import solved
from scipy import stats

import smckit
from tests.smckit_plugins.smoothing import problems

METHODS = ["segmented", "ffbsi", "two-filter", "fixed-lag", "path"]
PARTICLES, QUANTILES = 1000, [0.1, 0.5, 0.9]
GAUSSIAN = (problems.nile, problems.trend)  # whose exact quantiles follow from the moments
TOTALS = {"state": lambda x_previous, x, step: np.atleast_2d(x)[0]}


def returns():
    found = solved.returns("S&P 500", 0, 250)
    return found.model, found.data, found.exact


SERIES = (problems.nile, returns, *problems.FIVE[1:])  # the first two are real


def measure(make, method, replicates):
    model, data, exact = make()
    sums = getattr(smckit.create("smoother", method), "path_quantities", False)
    runs = smckit.sweep(
        smckit.smooth,
        model,
        data,
        method=method,
        n_particles=PARTICLES,
        quantiles=QUANTILES if make in GAUSSIAN else None,
        path_quantities=TOTALS if sums else None,
        replicates=replicates,
        seed=0,
    )
    error = runs.estimate.to_numpy() - exact.smoothed
    row = {"N mse / sd²": PARTICLES * np.mean((error / exact.smoothed_sd) ** 2)}
    missed, reliable = abs(error) > 1.96 * runs.mcse.to_numpy(), runs.reliable.to_numpy()
    row["missed, %"] = 100 * missed.mean()
    row["of reliable"] = 100 * missed[reliable].mean() if reliable.any() else np.nan
    if make in GAUSSIAN:
        truth = stats.norm.ppf(QUANTILES, exact.smoothed[..., None], exact.smoothed_sd[..., None])
        missed = (abs(runs.quantiles - truth) > 1.96 * runs.quantiles_mcse).to_numpy()
        row["quantiles"] = 100 * missed[reliable].mean()
    row["unreliable, %"] = 100 * (~runs.reliable).mean().item()
    if sums:
        missed = abs(runs.total - exact.smoothed[1:, 0].sum()) > 1.96 * runs.total_mcse
        row["totals missed, %"] = 100 * missed.mean().item()
        row["and reliable"] = 100 * (missed & runs.total_reliable).mean().item()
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
        rows = {make.__name__: measure(make, method, options.replicates) for make in SERIES}
        table = pd.DataFrame(rows).T.to_string(float_format="{:.2f}".format)
        print(f"\n{method}\n{table}", flush=True)


if __name__ == "__main__":
    main()
