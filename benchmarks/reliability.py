"""Measure how well the error bars cover the truth, and what `reliable` catches.

    python benchmarks/reliability.py STUDY [--runs N] [--keep FILE]

A miss is an estimate more than 1.96 standard errors from the exact answer; honest error bars miss
5% of the time. A wild miss is more than five. A log-likelihood's interval is centred half its
variance above it.

`defaults` filters ordinary series with the default options. `choose`, `report` and `apart` filter
the problems of solved.py: the limits in smckit/_variance/_reliability.py are read off the first.
`quantiles` gives the misses of `quantiles_mcse` on real series.
"""

import argparse
import itertools
import warnings
import zlib
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import solved
from models import Volatility, daily_returns, simulated
from scipy import stats

import smckit
from smckit._variance._likelihood_error import LikelihoodError

PROBLEMS = {"choose": solved.half(0), "report": solved.half(1), "apart": solved.apart()}


def measure(problem, n, seed):
    """One run's log-likelihood with what it was judged by, and the shares of its estimates."""
    seen, evidence = [], LikelihoodError.evidence

    def noted(error, weights):
        seen.append(evidence(error, weights))
        return seen[-1]

    options = {"n_particles": n, "seed": seed, "progress": False, **problem.options}
    with mock.patch.object(LikelihoodError, "evidence", noted):
        result = smckit.filter(problem.model, problem.data, **options)
    mcse = result.log_likelihood_mcse.item()
    run = {"problem": problem.name, "particles": n, "mcse": mcse, **seen[-1]._asdict()}
    run["gap"] = result.log_likelihood.item() - problem.exact.log_likelihood
    run["least_ess"], reliable = result.ess.values.min(), result.reliable.values
    errors = abs(run["gap"] + mcse**2 / 2) / mcse
    run |= shares("likelihood", result.log_likelihood_reliable.values, errors)
    if problem.exact.filtered is None:
        return run | {"estimate reliable": reliable.mean()}
    gaps = abs(result.estimate.values - problem.exact.filtered)
    return run | shares("estimate", reliable, (gaps - 1e-9) / result.mcse.values.clip(1e-300))


def shares(kind, reliable, errors):
    events = {
        "reliable": reliable,
        "miss": errors > 1.96,
        "reliable miss": reliable & (errors > 1.96),
        "reliable wild": reliable & (errors > 5),
        "wild": errors > 5,
    }
    return {f"{kind} {name}": np.mean(event) for name, event in events.items()}


def run_all(problems, runs):
    rows = []
    for problem in problems:
        for n in problem.particles:
            first = zlib.crc32(f"{problem.name} {n}".encode())
            rows += [measure(problem, n, first + run) for run in range(runs)]
    return pd.DataFrame(rows)


def report(table):
    groups = table.groupby(["problem", "particles"], sort=False)
    for kind in ("likelihood", "estimate"):
        columns = [name for name in table if name.startswith(kind)]
        rates = (100 * groups[columns].mean()).round(1)
        rates.columns = [name.removeprefix(f"{kind} ") for name in columns]
        if kind == "likelihood":
            rms = np.sqrt(groups.mcse.apply(lambda mcse: np.mean(mcse**2)))
            rates["rms mcse / sd"] = (rms / groups.gap.std()).round(2)
        print(f"\n## Per cent of {kind}s\n\n{rates.to_string()}\n")
        reliable, miss, reliable_miss, reliable_wild, wild = table[columns].mean()
        for name, share, misses, wilds in [
            ("reliable", reliable, reliable_miss, reliable_wild),
            ("unreliable", 1 - reliable, miss - reliable_miss, wild - reliable_wild),
        ]:
            print(f"{share:.1%} are {name}: {misses / share:.2%} miss, {wilds / share:.2%} wildly")
    bins = pd.cut(table.terms, [0, 2, 4, 6, 10, 30, np.inf], right=False)
    by_terms = table.groupby(bins, observed=True)[["likelihood miss", "likelihood wild"]]
    rates = (100 * by_terms.mean()).round(1).assign(runs=by_terms.size())
    print(f"\n## Per cent of likelihoods, by effective terms\n\n{rates.to_string()}")


def ordinary_problems():
    yield solved.nile()
    for n_steps in (100, 2000):
        yield solved.stationary("autoregression", 0, n_steps, 0.98, 0.2, 1.0)
        for name, data in {
            "simulated returns": simulated(Volatility(), n_steps),
            "S&P 500 returns": daily_returns(n_steps),
        }.items():
            yield solved.Problem(name, Volatility(), data, solved.oracles.volatility(data))


def defaults(runs):
    rows, seeds = {}, itertools.count()
    for problem in ordinary_problems():
        count = runs if len(problem.data) <= 100 else runs // 2
        table = pd.DataFrame(measure(problem, 1000, next(seeds)) for _ in range(count))
        rows[problem.name, len(problem.data)] = {
            "runs": count,
            "miss %": 100 * table["estimate miss"].mean(),
            "its error": 100 * table["estimate miss"].sem(),
            "unreliable %": 100 - 100 * table["estimate reliable"].mean(),
            "log-likelihood sd": table.gap.std(),
            "rms mcse / sd": np.sqrt(np.mean(table.mcse**2)) / table.gap.std(),
        }
    print(pd.DataFrame.from_dict(rows, "index").round(2).to_string())


def quantiles(runs):
    probabilities, rows = np.array([0.025, 0.25, 0.5, 0.75, 0.975]), {}
    nile, returns = solved.nile(), solved.returns("Returns, 1999", 0, 200)
    truths = {
        nile.name: stats.norm.ppf(probabilities, nile.exact.filtered, nile.exact.filtered_sd),
        returns.name: returns.exact.quantiles(probabilities),
    }
    for problem in (nile, returns):
        misses = []
        for seed in range(runs):
            options = {"quantiles": probabilities, "seed": seed, "progress": False}
            result = smckit.filter(problem.model, problem.data, **options)
            gaps = abs(result.quantiles.values[:, 0] - truths[problem.name])
            misses.append(gaps > 1.96 * result.quantiles_mcse.values[:, 0])
        rows[problem.name] = 100 * np.mean(misses, axis=(0, 1))
    print(pd.DataFrame(rows, probabilities).T.round(1).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["defaults", *PROBLEMS, "quantiles"])
    parser.add_argument("--runs", type=int, default=400, help="of each problem")
    parser.add_argument("--keep", type=Path, help="a CSV file of the runs; read if it exists")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", smckit.ReliabilityWarning)
    if arguments.study not in PROBLEMS:
        {"defaults": defaults, "quantiles": quantiles}[arguments.study](arguments.runs)
    elif arguments.keep and arguments.keep.exists():
        report(pd.read_csv(arguments.keep))
    else:
        measured = run_all(PROBLEMS[arguments.study], arguments.runs)
        if arguments.keep:
            measured.to_csv(arguments.keep, index=False)
        report(measured)
