"""Chan, Heng and Jasra, "Theory of segmented particle filters".

Table 1, the errors of smoothed states with and without segments, and section 3.3.3, the gain from
sharing out particles. The paper's one series is not published, and the errors depend on the
series, so ours are averaged over several.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from common import Report
from exact import kalman

import smckit


class Size(NamedTuple):
    series: int
    runs: int
    allocation_runs: int
    allocation_particles: int


SIZES = {"quick": Size(2, 10, 10, 500), "paper": Size(10, 100, 20, 5000)}
MODEL = smckit.create("model", "ar1", a=0.8, state_sd=0.6, noise_sd=1.0)
TIMES = [10, 20, 30, 40, 50]
METHODS = {
    "standard": "path",
    "prior start": "segmented(segments=5, junction='exact', start='prior')",
    "fitted start": "segmented(segments=5, junction='exact', start='warm-up')",
}
RESAMPLING = {"a": "always", "b": "every(steps=2)"}
TABLE_1 = {
    "standard (a)": [6.0, 4.9, 2.7, 1.4, 0.2],
    "standard (b)": [5.7, 5.6, 1.7, 0.9, 0.2],
    "prior start (a)": [0.4, 1.1, 2.2, 1.5, 0.2],
    "prior start (b)": [0.3, 0.9, 2.0, 1.1, 0.3],
    "fitted start (a)": [0.3, 0.8, 1.0, 0.9, 0.2],
    "fitted start (b)": [0.3, 1.0, 1.3, 0.3, 0.2],
}


def runs_on(series, **options):
    """A sweep on one simulated series, with each estimate's squared error."""
    y = smckit.simulate(MODEL, 50, seed=series).observation.to_numpy()
    options |= {"resampler": "multinomial", "seed": series, "progress": False}
    runs = smckit.sweep(smckit.smooth, MODEL, pd.Series(y, range(1, 51)), **options)
    runs = runs.squeeze("quantity")
    return runs.assign(
        squared=(runs.estimate - kalman(y, [[0.8]], [[0.36]], 1, [[1]])[1].T[0]) ** 2
    )


def errors(report):
    def run(series):
        over = {"method": METHODS, "interaction": RESAMPLING}
        options = {"n_particles": 500, "replicates": report.size.runs, "variance": None}
        return runs_on(series, over=over, **options).squared.mean("replicate")

    by_series = report.map(run, range(report.size.series))
    mse, rows = 100 * sum(by_series) / len(by_series), {}
    with report.plot("errors", 1, 2, sharey=True) as axes:
        for ax, resampling in zip(axes, RESAMPLING, strict=True):
            for method in METHODS:
                name, ours = f"{method} ({resampling})", mse.loc[method, resampling]
                rows[name] = {f"u = {u}": ours.loc[u].item() for u in TIMES}
                rows[name]["u ≤ 20"] = ours.loc[:20].mean().item()
                rows[f"{name}, paper"] = dict(zip(rows[name], TABLE_1[name], strict=False))
                (line,) = ax.semilogy(ours.time, ours, label=method)
                ax.plot(TIMES, TABLE_1[name], "o", color=line.get_color())
            ax.set(xlabel="u", title=f"({resampling}) {RESAMPLING[resampling]}; dots: the paper")
        axes[0].set(ylabel="mean squared error × 100")
        axes[0].legend()
    report.table("errors", "Table 1: mean squared error × 100 of the smoothed state at u", rows)


def allocation(report):
    options = {"segments": 5, "start": "warm-up", "predecessors": 32}
    methods = {
        "equal": smckit.create("smoother", "segmented", **options),
        "allocated": smckit.create("smoother", "segmented", allocate=("x", 30), **options),
    }

    def run(series):
        return runs_on(
            series,
            over={"method": methods},
            interaction="always",
            n_particles=report.size.allocation_particles,
            replicates=report.size.allocation_runs,
        ).sel(time=30)

    by_series, rows = report.map(run, range(report.size.series)), {}
    for method in methods:
        runs = [runs.sel({"method": method}) for runs in by_series]
        counts = np.mean([r.segment_particles.mean("replicate") for r in runs], axis=0)
        rows[method] = {
            "mse × 1000": 1000 * np.mean([r.squared for r in runs]),
            "mcse² × 1000": 1000 * np.mean([r.mcse**2 for r in runs]),
            **{f"K{m}": round(count) for m, count in enumerate(counts, 1)},
        }
    for name, mse, counts in (
        ("equal, paper", 1.8, [5000] * 5),
        ("allocated, paper", 0.6, [3500, 2900, 12600, 5900, 100]),
    ):
        rows[name] = {"mse × 1000": mse, **{f"K{m}": count for m, count in enumerate(counts, 1)}}
    report.table("allocation", "Section 3.3.3: particles shared out for the state at u = 30", rows)


if __name__ == "__main__":
    report = Report("segmented", __doc__, SIZES)
    errors(report)
    allocation(report)
