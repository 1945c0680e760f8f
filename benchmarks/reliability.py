"""Measure how well the error bars cover the truth, where they stop, and what `reliable` catches.

    python benchmarks/reliability.py {defaults,limits} [--replicates N]

Every problem has an exact answer. A miss is an estimate more than 1.96 standard errors from it;
honest error bars miss 5% of the time. `defaults` filters ordinary problems with the default
options. `limits` filters hard ones too, at particle counts from far too few to plenty: the limits
in smckit/_reliability.py are read off its tables.
"""

import argparse
import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from models import Tracking, Volatility, daily_returns, simulated
from scipy import stats

import smckit
from smckit import _reliability as limits

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT))

from tests import oracles, sketches  # noqa: E402

# Each particle count, with its share of the replicates.
PARTICLES = {30: 0.5, 100: 1.0, 300: 1.0, 1000: 2.0, 10_000: 0.5}


def linear(name, spec, change=0.0, data=None, n_steps=200, **parameters):
    model = smckit.create("model", spec, **parameters)
    data = simulated(model, n_steps) + change if data is None else data
    return name, model, data, getattr(oracles, spec.replace("-", "_"))(data, **parameters)


def nile():
    return linear("Nile", "local-level", data=sketches.nile()[1].to_numpy(), **sketches.NILE)


def ordinary_problems():
    """Each problem's name, model, data and exact answer."""
    yield nile()
    for n_steps in (100, 2000):
        yield linear("autoregression", "ar1", n_steps=n_steps, a=0.98, state_sd=0.2, noise_sd=1.0)
        for name, data in {
            "simulated returns": simulated(Volatility(), n_steps),
            "S&P 500 returns": daily_returns(n_steps),
        }.items():
            yield name, Volatility(), data, oracles.volatility(data)


def problems():
    """The same for a mixture of ordinary and hard problems."""
    yield nile()
    yield linear("slow state", "ar1", a=0.99, state_sd=0.1, noise_sd=1.0)
    yield linear("precise data", "ar1", a=0.9, state_sd=1.0, noise_sd=0.1)
    spikes, shifts = np.zeros(200), np.repeat([0.0, 2.0, -2.0, -2.0], 50)
    spikes[20::40] = [4, -6, 8, -12, 20]
    yield linear("outliers", "local-level", spikes, level_sd=0.5)
    yield linear("level shifts", "local-level", shifts, level_sd=0.2)

    returns = daily_returns(2500)
    for name, data in {
        "returns, 1999": returns[:250],
        "returns, 2008": returns[-250:],
        "2,000 simulated returns": simulated(Volatility(), 2000),
    }.items():
        yield name, Volatility(), data, oracles.volatility(data)

    model = smckit.create("model", "poisson-ar(mean=2, a=0.9, state_sd=0.3)")
    data = simulated(model, 100)
    laws = (
        stats.norm(2, 0.3 / np.sqrt(1 - 0.9**2)),
        lambda x: stats.norm(2 + 0.9 * (x - 2), 0.3),
        lambda x: stats.poisson(np.exp(x)),
    )
    yield "counts", model, data, oracles.on_grid(data, np.linspace(-4, 8, 800), *laws)

    model = Tracking()
    data, start = simulated(model, 100), {"initial_mean": np.zeros(4), "initial_cov": np.eye(4)}
    yield "four states", model, data, oracles.kalman(data, **vars(model), **start)


def defaults(replicates):
    rows, seeds = {}, itertools.count()
    for name, model, data, exact in ordinary_problems():
        runs = []
        for seed in itertools.islice(seeds, 4 * replicates * (1 if len(data) > 100 else 3)):
            run = smckit.filter(model, data, seed=seed, progress=False)
            missed = abs(run.estimate.to_numpy() - exact.filtered) > 1.96 * run.mcse.to_numpy()
            likelihood = run.log_likelihood.item(), run.log_likelihood_mcse.item()
            runs.append((100 * missed.mean(), 100 * (~run.reliable).mean().item(), *likelihood))
        misses, unreliable, values, mcse = np.transpose(runs)
        rows[name, len(data)] = {
            "runs": len(runs),
            "miss %": misses.mean(),
            "its error": stats.sem(misses),
            "unreliable %": unreliable.mean(),
            "log-likelihood sd": values.std(ddof=1),
            "rms mcse / sd": np.sqrt(np.mean(mcse**2)) / values.std(ddof=1),
        }
    print(pd.DataFrame.from_dict(rows, "index").round(2).to_string())


def judge(result, exact):
    """A row for each estimate of a run, and one for its log-likelihood."""
    ess, shape = result.ess.to_numpy(), result.estimate.shape
    resamplings = np.cumsum(result.degree.to_numpy() > 1)
    collapse = np.maximum.accumulate(np.where(ess < limits.LEAST_ESS, resamplings, -np.inf))
    gap, mcse = abs(result.estimate.to_numpy() - exact.filtered), result.mcse.to_numpy()
    columns = {
        "ess": ess[:, None],
        "since": (resamplings - collapse)[:, None],
        "families": result.families.to_numpy(),
        "reliable": result.reliable.to_numpy(),
        "miss": gap > 1.96 * mcse,
        "wild": gap > 5 * mcse,
    }
    # A long series counts no more than a short one.
    rows = {name: np.broadcast_to(v, shape)[-250:].ravel() for name, v in columns.items()}
    gap, mcse = abs(result.log_likelihood - exact.log_likelihood), result.log_likelihood_mcse
    return pd.DataFrame(rows), {
        "ess": ess.min(),
        "mcse": mcse.item(),
        "reliable": result.log_likelihood_reliable.item(),
        "warned": not result.reliable.all(),
        "miss": bool(gap > 1.96 * mcse),
        "wild": bool(gap > 5 * mcse),
    }


def measure(replicates):
    estimates, runs, seeds = [], [], itertools.count()
    for name, model, data, exact in problems():
        for n, share in PARTICLES.items():
            for _ in range(max(round(share * replicates), 1)):
                result = smckit.filter(model, data, n_particles=n, seed=next(seeds), progress=False)
                rows, run = judge(result, exact)
                estimates.append(rows.assign(particles=n))
                runs.append(run | {"problem": name, "particles": n})
    return pd.concat(estimates, ignore_index=True), pd.DataFrame(runs)


def show(title, table, by):
    """Per cent of misses, and of errors above five standard errors, in each class."""
    groups = table.groupby(by, observed=True)
    rates = (100 * groups[["miss", "wild"]].mean()).round(1).assign(count=groups.size())
    print(f"\n## {title}\n\n{rates.to_string()}")


def bins(column, *edges):
    return pd.cut(column, [0, *edges, np.inf], right=False)


def report(estimates, runs):
    calm = estimates[estimates.since >= limits.RECOVERY]
    show("Estimates, by effective families", estimates, bins(estimates.families, 3, 5, 8, 20, 50))
    many = estimates[estimates.families >= limits.LEAST_FAMILIES]
    recent = many[many.ess >= limits.LEAST_ESS]
    recent = recent[recent.since < np.inf]
    by_since = bins(recent.since, 2, 3, 4, 6, 10)
    show("With enough families and ESS, by resamplings since a collapse", recent, by_since)
    calm = calm[calm.families >= limits.LEAST_FAMILIES]
    show("With enough families and no collapse, by ESS", calm, bins(calm.ess, 20, 30, 50, 100, 500))
    show("Estimates, by `reliable`", estimates, ["reliable", "particles"])
    show("Estimates, in all", estimates, "reliable")

    by_mcse, by_ess = bins(runs.mcse, 0.25, 0.5, 0.75, 1, 1.5), bins(runs.ess, 5, 15, 30, 50, 100)
    show("Log-likelihoods, by mcse", runs, by_mcse)
    show("Log-likelihoods, by mcse and worst ESS", runs, [by_mcse, by_ess])
    show("Log-likelihoods, by `log_likelihood_reliable`", runs, "reliable")
    warned = runs.pivot_table("warned", "problem", "particles", sort=False)
    print(f"\n## Per cent of runs with an unreliable step\n\n{(100 * warned).round().to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["defaults", "limits"])
    parser.add_argument("--replicates", type=int, default=50, help="scales the number of runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", smckit.ReliabilityWarning)
    if arguments.study == "defaults":
        defaults(arguments.replicates)
    else:
        report(*measure(arguments.replicates))
