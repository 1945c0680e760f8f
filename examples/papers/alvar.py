"""Mastrototaro and Olsson, "Adaptive online variance estimation in particle filters".

Section 4.1: on a volatility model, ALVar's lags, and its estimates beside the brute-force
variance, Chan and Lai's and a fixed lag's. Section 4.2: how often its 95% intervals miss the
Kalman filter's mean. All resampling is multinomial, as in the paper.

The variance that brute force approximates is also computed by quadrature. So the size "large",
which is the paper's but for a tenth of its brute-force runs, loses nothing.
"""

from typing import NamedTuple

import numpy as np
from common import Report

import smckit


class Size(NamedTuple):
    steps: int
    particles: tuple[int, ...]
    brute_runs: int
    brute_particles: int
    linear_steps: int
    linear_runs: int
    linear_particles: int


PAPER = Size(5001, (1000, 10_000, 100_000), 2000, 5000, 1001, 200, 10_000)
SIZES = {
    "quick": Size(1000, (1000, 10_000), 12, 1000, 200, 20, 2000),
    "large": PAPER._replace(brute_runs=200),
    "paper": PAPER,
}
VOLATILITY = smckit.create("model", "stochastic-volatility", phi=0.975, sigma=0.165, beta=0.641)
A, STATE_SD = 0.98, 0.2
LINEAR = f"ar1(a={A}, state_sd={STATE_SD}, noise_sd=1)"
PAPER_LAGS = {
    ("always", 1000): 14.0,
    ("always", 10_000): 19.0,
    ("always", 100_000): 24.0,
    ("adaptive(ess=0.5)", 10_000): 3.0,
    ("adaptive(ess=0.2)", 10_000): 1.9,
}
PAPER_MISSES = {"always": 5.2, "adaptive(ess=0.5)": 5.0, "adaptive(ess=0.2)": 5.2}


def run(model, data, n, seed, variance="alvar", interaction="always"):
    options = {"variance": variance, "interaction": interaction, "resampler": "multinomial"}
    result = smckit.filter(model, data, n_particles=n, seed=seed, progress=False, **options)
    return result.isel(quantity=0)


def lags(report, data):
    rows = {}
    for (interaction, n), paper in PAPER_LAGS.items():
        if n in report.size.particles:
            lag = run(VOLATILITY, data, n, 1, interaction=interaction).lag[100:]
            rows[f"{interaction}, {n:,}"] = {"ours": lag.mean().item(), "paper": paper}
    report.table("lags", "Mean lag after step 100, by rule and particles", rows)


def asymptotic_variances(data, memory=150):
    """The limit of N × variance, by quadrature.

    Each earlier step adds the mean square of its particles' influence on the estimate. That has
    died away ``memory`` steps back.
    """
    grid = np.linspace(-5, 5, 121)
    moves = np.exp(-0.5 * ((grid - VOLATILITY.phi * grid[:, None]) / VOLATILITY.sigma) ** 2)
    moves /= moves.sum(axis=1, keepdims=True)
    predicted, gains = np.empty((2, len(data), grid.size))
    chances = np.exp(-0.5 * (1 - VOLATILITY.phi**2) * (grid / VOLATILITY.sigma) ** 2)
    for t, y in enumerate(data):
        predicted[t] = chances / chances.sum()
        likelihood = np.exp(VOLATILITY.observation(grid, None).logpdf(y))
        gains[t] = likelihood / (predicted[t] @ likelihood)
        chances = (predicted[t] * gains[t]) @ moves
    influence = gains * (grid - (predicted * gains) @ grid[:, None])
    variances = np.zeros(len(data))
    for lag in range(memory):  # row t of the influence is that of step t on step t + lag
        variances[lag:] += np.sum(predicted[: len(influence)] * influence**2, axis=1)
        influence = gains[: len(influence) - 1] * (influence[1:] @ moves.T)
    return variances


def tracking(report, data):
    """Figures 2 to 4: estimates of N × variance, beside that of many independent runs."""
    size = report.size
    estimates = report.map(
        lambda seed: run(VOLATILITY, data, size.brute_particles, seed, None).estimate.values,
        range(1000, 1000 + size.brute_runs),
    )
    brute = size.brute_particles * np.var(estimates, axis=0, ddof=1)
    exact, times = asymptotic_variances(data), np.arange(size.steps)
    late, shown = slice(-size.steps // 5, None), slice(None, None, size.steps // 100)

    def compare(estimate):
        return {
            "ratio": estimate[late].mean() / exact[late].mean(),
            "median error": np.median(abs(estimate / exact - 1)[late]),
            "zero": (estimate[late] == 0).mean(),
        }

    rows = {"brute force": compare(brute)}
    with report.plot("variance", 2, size=(9, 5), sharex=True, sharey=True) as axes:
        for ax, n in zip(axes, (size.particles[0], size.particles[-1]), strict=True):
            ax.plot(times[shown], exact[shown], "k", lw=3, alpha=0.3, label="exact")
            ax.plot(times[shown], brute[shown], "k.", ms=3, label="brute force")
            for variance in ("alvar", f"fixed-lag(lag={PAPER_LAGS['always', n]:.0f})", "chan-lai"):
                result = run(VOLATILITY, data, n, 2, variance)
                estimate, reliable = n * result.mcse.values**2, result.reliable.values[late].mean()
                rows[f"{variance}, {n:,}"] = compare(estimate) | {"reliable": reliable}
                ax.plot(times[shown], estimate[shown], lw=1, label=variance)
            ax.set(title=f"{n:,} particles", ylabel="N × variance")
            ax.legend(ncols=5, loc="upper right", fontsize="small")
        axes[-1].set(xlabel="step", ylim=(-0.1, 2 * np.quantile(exact, 0.98)))
        title = (
            "Estimated over exact variance in the last fifth of the steps\n"
            "(paper: ALVar and the fixed lag follow brute force; Chan–Lai is zero or noisy)"
        )
        report.table("variance", title, rows)


def kalman_means(data):
    means, mean, variance = [], 0.0, STATE_SD**2 / (1 - A**2)
    for y in data:
        gain = variance / (variance + 1)
        means.append(mean + gain * (y - mean))
        mean, variance = A * means[-1], A**2 * gain + STATE_SD**2
    return np.array(means)


def misses(report):
    """Figure 10."""
    size = report.size
    data = smckit.simulate(LINEAR, size.linear_steps, seed=1).observation.values
    exact, rows = kalman_means(data), {}
    with report.plot("misses", 3, size=(9, 5), sharex=True, sharey=True) as axes:
        for ax, (interaction, paper) in zip(axes, PAPER_MISSES.items(), strict=True):

            def missed(seed, interaction=interaction):
                result = run(LINEAR, data, size.linear_particles, seed, interaction=interaction)
                return (abs(result.estimate - exact) > 1.96 * result.mcse).values

            percent = 100 * np.array(report.map(missed, range(size.linear_runs)))
            error = percent.mean(axis=1).std(ddof=1) / np.sqrt(size.linear_runs)
            rows[interaction] = {"ours": percent.mean(), "standard error": error, "paper": paper}
            ax.plot(percent.mean(axis=0), lw=0.6)
            ax.axhline(5, color="k", ls="--")
            ax.set(title=interaction, ylabel="% missed")
        axes[-1].set(xlabel="step")
        report.table("misses", "Percentage of 95% intervals that miss the exact mean", rows)


if __name__ == "__main__":
    report = Report("alvar", __doc__, SIZES)
    returns = smckit.simulate(VOLATILITY, report.size.steps, seed=1).observation.values
    lags(report, returns)
    misses(report)
    tracking(report, returns)
