"""Persing and Jasra, on the marginal likelihood by generalized two-filter smoothing.

Section 3, on the integrated random walk: the likelihood's variance against the meeting time
(Figure 1), and the smoothed states against FFBSi's (Figure 2). The paper plots a few of 225 pairs
of noise variances from 1 to 98; these nine span the same square.
"""

import itertools
from typing import NamedTuple

import numpy as np
import xarray as xr
from common import Report
from exact import kalman

import smckit


class Size(NamedTuple):
    steps: int
    runs: int
    tenths: tuple[int, ...]  # of the series, at which the filters meet
    noises: tuple[tuple[int, int], ...]  # ν² and τ²


SIZES = {
    "quick": Size(50, 30, (1, 9), ((10, 10),)),
    "paper": Size(300, 50, tuple(range(1, 10)), tuple(itertools.product((1, 10, 98), repeat=2))),
}
# With many moves, ours comes near to the paper's FFBSi, which samples by rejection.
SMOOTHERS = ["two-filter", "ffbsi", "ffbsi(moves=40)"]
OPTIONS = {
    "n_particles": 300,
    "proposal": "optimal",
    "interaction": "always",
    "resampler": "multinomial",
    "progress": False,
}


def study(size, noises):
    """The errors of every run, for one pair of noise variances."""
    nu2, tau2 = noises
    model = smckit.create("model", "integrated-random-walk", state_sd=nu2**0.5, noise_sd=tau2**0.5)
    y = smckit.simulate(model, size.steps, seed=0).observation.to_numpy()
    Q = nu2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    log_likelihood, means, variances = kalman(y, [[1, 1], [0, 1]], Q, tau2, np.eye(2))

    def runs(function, methods):
        options = {"replicates": size.runs, "seed": 100 * nu2 + tau2, **OPTIONS}
        return smckit.sweep(function, model, y, over={"method": methods}, **options)

    # One filter over the whole series is a meeting at its end.
    meetings = {k / 10: f"two-filter(meet={k * size.steps // 10 - 1})" for k in size.tenths}
    likelihoods = runs(smckit.log_likelihood, meetings | {1.0: "filter"}).log_likelihood
    smoothed = runs(smckit.smooth, SMOOTHERS)
    return xr.Dataset(
        {
            "likelihood_error": likelihoods.rename(method="meet") - log_likelihood,
            "squared": ((smoothed.estimate - means) ** 2 / variances).mean("replicate"),
            "forward_ess": smoothed.forward_ess.mean(),
            "backward_ess": smoothed.backward_ess.min(),
        }
    )


def meeting_times(report, studies):
    rows = {}
    for name, found in studies.items():
        variances = found.likelihood_error.var("replicate", ddof=1).to_series()
        rows[name] = {f"{t:g} T" if t < 1 else "filter": v for t, v in variances.items()}
    report.table("meeting", "Variance of the log-likelihood. The paper: it rises with t", rows)
    with report.plot("meeting", 1, 2) as (left, right):
        name = list(studies)[len(studies) // 2]
        errors = studies[name].likelihood_error
        left.plot(errors.meet, errors, "o", color="C0", markersize=3, alpha=0.4)
        left.axhline(0, color="black", linestyle=":")
        left.set(title=name, xlabel="meeting time / T", ylabel="log-likelihood less the exact")
        for name, row in rows.items():
            right.semilogy(errors.meet, list(row.values()), label=name)
        right.set(xlabel="meeting time / T (1: the forward filter alone)", ylabel="variance")
        right.legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1))


def smoothing(report, studies):
    rows = {
        name: {
            **found.squared.mean(["time", "quantity"]).to_series(),
            "mean forward ESS": found.forward_ess.item(),
            "least backward ESS": found.backward_ess.item(),
        }
        for name, found in studies.items()
    }
    rows["paper: two-filter a little lower"] = {"mean forward ESS": 200, "least backward ESS": 300}
    report.table("smoothing", "Mean squared error of the smoothed states / their variance", rows)
    squared = sum(found.squared for found in studies.values()) / len(studies)
    with report.plot("smoothing", 1, 2, sharey=True) as axes:
        for ax, quantity in zip(axes, ("level", "slope"), strict=True):
            for method in SMOOTHERS:
                ax.semilogy(squared.loc[method, :, quantity], label=method, lw=0.8)
            ax.set(title=quantity, xlabel="t")
        axes[0].set(ylabel="mean squared error / variance")
        axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1))


if __name__ == "__main__":
    report = Report("two_filter", __doc__, SIZES)
    size = report.size
    found = report.map(lambda noises: study(size, noises), size.noises)
    studies = {f"ν² = {a}, τ² = {b}": s for (a, b), s in zip(size.noises, found, strict=True)}
    meeting_times(report, studies)
    smoothing(report, studies)
