"""Whiteley, Lee and Heine, "On the role of interaction in sequential Monte Carlo algorithms".

Section 5.4, on its volatility model: how much interaction each rule needs to hold the effective
sample size (Figures 2 and 3), and the errors of the lag-5 smoother, the filter and the predictor
(Figure 4). The paper gives these as plots and statements, which are quoted with the tables.

The size "large" is the paper's but for a quarter of its runs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from common import Report

import smckit
from smckit.distributions import Normal
from smckit.extend import Stepper


class Size(NamedTuple):
    degree_steps: int
    error_steps: int
    error_runs: int
    thresholds: tuple[float, ...]


PAPER = Size(30_000, 1000, 1000, (0.3, 0.6, 0.9))
SIZES = {
    "quick": Size(2000, 300, 25, (0.6,)),
    "large": PAPER._replace(error_runs=250),
    "paper": PAPER,
}
RULES = ("adaptive", "simple", "random", "greedy")  # the first is the paper's ARPF
TARGETS = ("smoother", "filter", "predictor")
LAG, BURN_IN = 5, 30


@dataclass(frozen=True)
class Volatility(smckit.Model):
    a: float = 0.9
    sigma: float = 0.25
    epsilon: float = 0.1

    def initial(self, step):
        return Normal(0.0, 1.0)

    def transition(self, x, step):
        return Normal(self.a * x, self.sigma)

    def observation(self, x, step):
        return Normal(0.0, self.epsilon * np.exp(x / 2))


MODEL = Volatility()


def degrees(report, data):
    """K, the base-two logarithm of the degree, with N = 1,024 and τ = 0.6."""

    def run(rule):
        options = {"interaction": f"{rule}(ess=0.6)", "resampler": "multinomial", "variance": None}
        return smckit.filter(MODEL, data, n_particles=1024, seed=1, progress=False, **options)

    rows = {}
    with report.plot("degree", 2, 4, size=(9, 4.4), sharex="row", sharey="row") as axes:
        for rule, result, (top, bottom) in zip(RULES, report.map(run, RULES), axes.T, strict=True):
            degree = result.degree.values[101:]
            k = np.log2(degree).round().astype(int)
            rows[rule] = {
                "K = 0": np.mean(k == 0),
                "K = 1": np.mean(k == 1),
                "K = 2 to 9": np.mean((k > 1) & (k < 10)),
                "K = 10": np.mean(k == 10),
                "mean degree": degree.mean(),
            }
            top.plot(np.arange(575, 826), result.ess[575:826], lw=0.7)
            top.axhline(0.6 * 1024, color="k", ls="--", lw=0.7)
            top.set(title=rule, xlabel="step")
            for shift, half in zip((-0.2, 0.2), np.array_split(k, 2), strict=True):
                shares = np.bincount(half, minlength=11) / half.size
                bottom.bar(np.arange(11) + shift, shares, 0.4, log=True)
            bottom.set(xlabel="K", xticks=range(0, 11, 2))
        axes[0, 0].set(ylabel="ESS after weighting")
        axes[1, 0].set(ylabel="share of steps")
        axes[1, -1].legend(["first half", "second half"], fontsize="small")
        title = (
            "Figure 3. Share of steps by K = log₂ degree (paper: the ARPF has only 0 and 10, the\n"
            "others almost never 10, and Random and Greedy rarely exceed 1)"
        )
        report.table("degree", title, rows)


def exact_means(data):
    """By quadrature, the means at t − 5 and at t given the data to t, and at t given the past."""
    grid = np.linspace(-6, 6, 601)
    moves = np.exp(-0.5 * ((grid - MODEL.a * grid[:, None]) / MODEL.sigma) ** 2)
    moves /= moves.sum(axis=1, keepdims=True)
    density = np.exp(-0.5 * grid**2)
    # Row k is the density of the present state, times the mean of the state k steps ago given it.
    pasts, means = np.tile(density * grid, (LAG + 1, 1)), []
    for y in data:
        predicted = pasts[0].sum() / density.sum()
        likelihood = np.exp(MODEL.observation(grid, None).logpdf(y))
        likelihood /= density @ likelihood
        pasts, density = pasts * likelihood, density * likelihood
        means.append((pasts[LAG].sum(), pasts[0].sum(), predicted))
        density = density @ moves
        pasts = np.vstack([density * grid, pasts[:-1] @ moves])
    return np.array(means)


def particle_means(data, interaction, seed):
    """The same three from one run with N = 512, the first by tracing lineages back."""
    options = {"interaction": interaction, "resampler": "multinomial"}
    stepper = Stepper(MODEL, n_particles=512, rng=np.random.default_rng(seed), **options)
    recent, means = np.zeros((LAG + 1, 512)), np.empty((len(data), 3))
    for t, y in enumerate(data):
        step = smckit.Step(index=t, time=t, y=y)
        stepper.advance(step)
        x, weights = stepper.particles, stepper.weights
        if stepper.ancestors is not None:
            recent = recent.take(stepper.ancestors, axis=1)
        recent[t % (LAG + 1)] = x
        before = np.exp(stepper.log_weights - MODEL.observation(x, step).logpdf(y))
        means[t] = weights @ recent[(t + 1) % (LAG + 1)], weights @ x, before @ x / before.sum()
    return means


def errors(report, data):
    size, exact, rows = report.size, exact_means(data), {}
    specs = {rule: [f"{rule}(ess={tau})" for tau in size.thresholds] for rule in RULES}
    for spec in np.transpose(list(specs.values())).ravel().tolist():

        def squared_error(seed, spec=spec):
            return np.mean((particle_means(data, spec, seed) - exact)[BURN_IN:] ** 2, axis=0)

        runs = 1e4 * np.array(report.map(squared_error, range(size.error_runs)))
        rows[spec] = {}
        for target, column in zip(TARGETS, runs.T, strict=True):
            error = column.std(ddof=1) / np.sqrt(column.size)
            rows[spec] |= {target: column.mean(), f"{target} se": error}
    title = (
        "Figure 4. Mean squared error of the state × 10,000 (paper: Random and Greedy are below\n"
        "Simple, and at large τ Greedy is below the ARPF)"
    )
    report.table("errors", title, rows)
    with report.plot("errors", 1, 3) as axes:
        for ax, target in zip(axes, TARGETS, strict=True):
            for rule in RULES:
                ax.plot(size.thresholds, [rows[s][target] for s in specs[rule]], "o-", label=rule)
            ax.set(title=target, xlabel="τ", xticks=size.thresholds)
        axes[0].set(ylabel="mean squared error × 10,000")
        axes[0].legend()


if __name__ == "__main__":
    report = Report("alpha_smc", __doc__, SIZES)
    returns = smckit.simulate(MODEL, report.size.degree_steps, seed=1).observation.values
    degrees(report, returns)
    errors(report, returns[: report.size.error_steps])
