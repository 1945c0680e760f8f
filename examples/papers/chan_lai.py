"""Chan and Lai, "A general theory of particle filters in hidden Markov models".

Tables 1 and 2: standard errors and coverage on the mean-shift model, against its exact recursion.
Table 3: bearings-only tracking. The paper's Tables 1 and 3 show one run on a series that it does
not print, so those are compared by their pattern, averaged here over several runs.
"""

from typing import NamedTuple

import numpy as np
from common import Report

import smckit
from smckit.extend import Stepper


class Size(NamedTuple):
    times: tuple[int, ...]
    particles: int
    threshold_series: int
    coverage_series: int
    bearings_particles: int
    bearings_runs: int


SIZES = {
    "quick": Size((200, 400), 2000, 4, 50, 10_000, 12),
    "paper": Size((200, 400, 600, 800, 1000), 10_000, 20, 500, 10_000, 200),
}
RHO, XI = 0.01, 1.0
MEAN_SHIFT = smckit.create("model", "mean-shift", rho=RHO, xi=XI)

# Table 1's standard errors, in units of 0.0001, at T = 200, ..., 1000.
TABLE_1 = {
    np.inf: (67, 281, 136, 380, 180),
    50: (19, 56, 20, 30, 24),
    10: (19, 32, 29, 24, 15),
    5: (18, 27, 26, 22, 12),
    2: (13, 24, 18, 20, 8),
    1: (13, 27, 19, 19, 14),
    0.5: (16, 36, 20, 21, 14),
    0: (32, 67, 33, 31, 47),
}
TABLE_2 = {
    200: (0.644, 0.956, 0.980, 1.0),
    400: (0.652, 0.948, 0.998, 1.0),
    600: (0.674, 0.958, 1.0, 1.0),
    800: (0.716, 0.974, 1.0, 1.0),
    1000: (0.650, 0.958, 1.0, 1.0),
}
# Table 3's standard errors of the first coordinate, for each of the filters below.
TABLE_3 = {
    4: (0.026, 0.009, 0.007),
    8: (0.043, 0.012, 0.011),
    12: (0.042, 0.014, 0.010),
    16: (0.044, 0.015, 0.010),
    20: (0.045, 0.016, 0.011),
    24: (0.047, 0.016, 0.012),
}
BEARINGS_FILTERS = {
    "boot(P)": {"proposal": "bootstrap", "resampler": "multinomial"},
    "boot": {"proposal": "bearings-first-step", "resampler": "multinomial"},
    "resid": {"proposal": "bearings-first-step", "resampler": "residual-bernoulli"},
}


def shifting_series(n_steps, seed):
    rng = np.random.default_rng([seed, 1])
    regimes = np.cumsum(rng.random(n_steps) < RHO)
    return rng.normal(0, XI**0.5, n_steps + 1)[regimes] + rng.normal(size=n_steps)


def exact_levels(data):
    """Yao's recursion: one normal law of the level for each time of the latest change."""
    levels, chances, means, variances = [], np.ones(1), np.zeros(1), np.full(1, XI)
    for y in data:
        spread = 1 + variances
        chances = chances * np.exp(-0.5 * (y - means) ** 2 / spread) / np.sqrt(spread)
        chances, variances = chances / chances.sum(), variances / spread
        means = means + variances * (y - means)
        levels.append(chances @ means)
        chances = np.append((1 - RHO) * chances, RHO)
        means, variances = np.append(means, 0), np.append(variances, XI)
    return np.array(levels)


def errors(size, threshold, seed):
    """On a new series, the error and the two standard errors at each of the table's times.

    `smckit.filter` would give each at every step. A stepper lets one run serve both estimators.
    """
    data = shifting_series(size.times[-1], seed)
    exact, rows = exact_levels(data), []
    stepper = Stepper(
        MEAN_SHIFT,
        n_particles=size.particles,
        rng=np.random.default_rng([seed, 2]),
        interaction=smckit.create("interaction", "cv", threshold=threshold),
        resampler="multinomial",
    )
    trackers = [
        smckit.create("variance", name).start(size.particles)
        for name in ("chan-lai", "gilks-berzuini")
    ]
    for t, y in enumerate(data):
        step = smckit.Step(index=t, time=t, y=y, y_previous=data[t - 1] if t else np.nan)
        stepper.advance(step)
        for tracker in trackers if stepper.ancestors is not None else ():
            tracker.resampled(stepper.ancestors)
        if t + 1 in size.times:
            levels = MEAN_SHIFT.quantities(stepper.particles, step)["level"].moments()[0]
            variances = [tracker.variance(stepper.weights, levels[None])[0] for tracker in trackers]
            rows.append([np.sum(stepper.weights * levels) - exact[t], *np.sqrt(variances)])
    return np.transpose(rows)


def typical(values):
    return np.exp(np.mean(np.log(values)))


def thresholds(report):
    size, rows = report.size, {}
    for c, paper in TABLE_1.items():
        runs = report.map(lambda seed, c=c: errors(size, c, seed), range(size.threshold_series))
        error, standard_error, _ = np.swapaxes(runs, 0, 1)
        rows[c] = {
            "ours": typical(standard_error),
            "paper": typical(paper[: len(size.times)]) / 1e4,
            "within 2 se": np.mean(abs(error) <= 2 * standard_error),
        }
    title = f"Table 1. Geometric mean standard error by threshold c ({size.particles:,} particles)"
    report.table("thresholds", title, rows)
    return rows


def coverage(report):
    size, rows = report.size, {}
    runs = report.map(lambda seed: errors(size, 2, seed), range(100, 100 + size.coverage_series))
    error, chan_lai, gilks_berzuini = np.swapaxes(runs, 0, 1)
    widths = {"CL 1": chan_lai, "CL 2": 2 * chan_lai}
    widths |= {"GB 1": gilks_berzuini, "GB 2": 2 * gilks_berzuini}
    for k, time in enumerate(size.times):
        rows[time] = {}
        for (name, width), paper in zip(widths.items(), TABLE_2[time], strict=True):
            rows[time] |= {name: np.mean(abs(error[:, k]) <= width[:, k]), f"paper {name}": paper}
    title = (
        f"Table 2. Share of {size.coverage_series} runs within 1 and 2 standard errors, by T\n"
        "(CL: Chan–Lai; GB: Gilks–Berzuini)"
    )
    report.table("coverage", title, rows)


def ship_bearings():
    """A ship that starts where Table 3's estimates put the paper's: at x = −0.5, y = 0.25."""
    start = {"initial_mean": (-0.5, 0, 0.25, -0.052), "initial_sd": (1e-9,) * 4}
    return smckit.simulate(smckit.create("model", "bearings-only", **start), 24, seed=1).observation


def bearings(report):
    size, data = report.size, ship_bearings()
    rows, single = {time: {} for time in TABLE_3}, {}
    for k, (name, options) in enumerate(BEARINGS_FILTERS.items()):

        def track(seed, options=options):
            result = smckit.filter(
                "bearings-only",
                data,
                n_particles=size.bearings_particles,
                seed=seed,
                interaction="islands(n=2)",
                variance="sample-splitting",
                progress=False,
                **options,
            ).sel(quantity="x")
            return result.estimate.values, result.mcse.values, result.reliable.values

        runs = report.map(track, range(size.bearings_runs))
        estimates, mcse, reliable = np.swapaxes(runs, 0, 1)
        single[name] = {
            "se below the paper's": np.mean(mcse[:, -1] < TABLE_3[24][k]),
            "reliable": reliable[:, -1].mean(),
        }
        for time, paper in TABLE_3.items():
            rows[time] |= {
                name: np.sqrt(np.mean(mcse[:, time - 1] ** 2)),
                f"true {name}": estimates[:, time - 1].std(ddof=1),
                f"paper {name}": paper[k],
            }
    title = (
        "Table 3. Standard error of the ship's x, by T: the root mean square of\n"
        f"{size.bearings_runs} estimates, and the true spread of those runs"
    )
    report.table("bearings", title, rows)
    report.table("single runs", "Share of those runs, at T = 24", single)
    return rows


def draw(report, by_threshold, by_time):
    with report.plot("errors", 1, 2) as (left, right):
        labels = [f"{c:g}" for c in by_threshold]
        for name, style in (("ours", "o-"), ("paper", "o:")):
            left.semilogy(labels, [row[name] for row in by_threshold.values()], f"C0{style}")
        left.legend(["smckit", "paper"])
        left.set(title="Mean shift", xlabel="threshold c", ylabel="standard error")
        for k, name in enumerate(BEARINGS_FILTERS):
            ours, paper = ([row[c] for row in by_time.values()] for c in (name, f"paper {name}"))
            right.semilogy(list(by_time), ours, f"C{k}o-", label=name)
            right.semilogy(list(by_time), paper, f"C{k}o:")
        right.legend(ncols=3, loc="center", bbox_to_anchor=(0.5, 0.47), fontsize="small")
        right.set(title="Bearings only (dotted: paper)", xlabel="T", xticks=list(by_time))


if __name__ == "__main__":
    report = Report("chan_lai", __doc__, SIZES)
    by_threshold = thresholds(report)
    coverage(report)
    draw(report, by_threshold, bearings(report))
