"""Measure how often each variance estimator's 95% intervals cover the exact filtered mean.

    python benchmarks/intervals.py [--runs N] [--jobs N]

Prints the tables of docs/coverage.md. Each run filters a new series from a linear-Gaussian model,
and is compared with the Kalman filter. The estimators in one row see the same particles.

This file must not be called coverage.py: numba would import it in place of that package.
"""

import argparse
import functools
import itertools
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np

import smckit

sys.path.append(str(Path(__file__).parents[1]))

from tests import oracles

PARAMETERS = {"a": 0.9, "state_sd": 0.5, "noise_sd": 1.0}
MODEL = smckit.create("model", "ar1", **PARAMETERS)
PARTICLES, SHORT, LONG = 2000, 40, 1000
ESTIMATORS = ("alvar", "fixed-lag", "chan-lai", "sample-splitting", "gilks-berzuini")
PROPOSALS = ("bootstrap", "optimal", "fully-adapted")
INTERACTIONS = (
    *("adaptive", "cv", "always", "every", "never"),
    *("simple", "random", "greedy", "islands", "ring"),
)


class Row(NamedTuple):
    interaction: str = "adaptive"
    proposal: str = "bootstrap"
    resampler: str = "systematic"
    n_steps: int = SHORT


class Cell(NamedTuple):
    """Percentages of the intervals, and the geometric mean of the runs' mean squared errors."""

    covered: float
    error: float  # the standard error of `covered`
    flagged: float
    covered_if_reliable: float
    squared_error: float


def is_proved(variance, row):
    """Whether one of the papers proves this estimator consistent. docs/coverage.md says where."""
    if row.interaction == "never":  # all but sample splitting are then Chan and Lai's
        return variance != "sample-splitting"
    if row.resampler != "multinomial":
        return False
    if row.proposal == "fully-adapted":
        return row.interaction == "always" and variance in ("alvar", "chan-lai")
    by_ess = ("always", "adaptive", "cv")
    return row.interaction in {"alvar": by_ess, "chan-lai": (*by_ess, "every")}.get(variance, ())


@functools.cache
def problem(n_steps, seed):
    data = smckit.simulate(MODEL, n_steps, seed=10**6 + seed).observation.values
    return data, oracles.ar1(data, **PARAMETERS)


def measure(row, runs):
    """A cell for each estimator that takes this row's options, and one for the log-likelihood."""
    options = row._asdict() | {"n_particles": PARTICLES, "progress": False}
    n_steps, seen = options.pop("n_steps"), {}
    splits = row.interaction in ("islands", "never")
    variances = [name for name in ESTIMATORS if splits or name != "sample-splitting"]
    for seed in range(runs):
        data, exact = problem(n_steps, seed)
        for variance in variances:
            with warnings.catch_warnings(action="ignore", category=smckit.ReliabilityWarning):
                result = smckit.filter(MODEL, data, seed=seed, variance=variance, **options)
            lines = result.estimate.values - exact.filtered, result.mcse, result.reliable
            seen.setdefault(variance, []).append(
                [np.asarray(x).ravel()[n_steps // 2 :] for x in lines]
            )
        gap = result.log_likelihood + result.log_likelihood_mcse**2 / 2 - exact.log_likelihood
        numbers = gap, result.log_likelihood_mcse, result.log_likelihood_reliable
        seen.setdefault("likelihood", []).append([np.ravel(x) for x in numbers])
    return {name: summarise(*np.swapaxes(values, 0, 1)) for name, values in seen.items()}


def summarise(gaps, mcse, reliable):
    covered, reliable = 100.0 * (abs(gaps) <= 1.96 * mcse), reliable.astype(bool)
    return Cell(
        covered.mean(),
        covered.mean(axis=1).std(ddof=1) / np.sqrt(len(covered)),
        100 * (1 - reliable.mean()),
        covered[reliable].mean() if reliable.any() else np.nan,
        np.exp(np.log(np.mean(gaps**2, axis=1)).mean()),
    )


def written(row, cells, name):
    """Coverage, in bold if proved, and with a dagger if `reliable` flags a tenth or more."""
    if name not in cells:
        return "refused"
    number = f"{cells[name].covered:.{0 if name == 'likelihood' else 1}f}"
    proved = name != "likelihood" and is_proved(name, row)
    return (f"**{number}**" if proved else number) + "†" * int(cells[name].flagged >= 10)


def show(title, labels, lines, table):
    """``lines`` pairs each line's labels with its rows, whose cells stand side by side."""
    columns, default = [*ESTIMATORS, "likelihood"], next(iter(table.values()))["alvar"]
    print(f"\n## {title}\n")
    print(
        "|",
        " | ".join([*labels, *(f"`{name}`" for name in ESTIMATORS), "Likelihood", "Error"]),
        "|",
    )
    print("|---" * (len(labels) + len(columns) + 1) + "|")
    for names, rows in lines:
        cells = [[written(row, table[row], name) for row in rows] for name in columns]
        cells.append(
            [f"{table[r]['alvar'].squared_error / default.squared_error:.1f}" for r in rows]
        )
        texts = ["refused" if "refused" in cell else " / ".join(cell) for cell in cells]
        print("|", " | ".join([*(f"`{name}`" for name in names), *texts]), "|", flush=True)


def show_flags(title, table):
    print(f"\n## {title}\n")
    print("| Interaction | Estimator | Flagged | Coverage of the rest |\n|---|---|---|---|")
    for row, cells in table.items():
        for name, cell in cells.items():
            if cell.flagged >= 10 and row == Row(row.interaction, n_steps=row.n_steps):
                rest = f"{cell.covered_if_reliable:.1f}".replace("nan", "-")
                print(f"| `{row.interaction}` | `{name}` | {cell.flagged:.0f} | {rest} |")
    errors = [cells[name].error for cells in table.values() for name in ESTIMATORS[:3]]
    print(
        f"\nStandard error of a coverage: median {np.median(errors):.2f}, most {max(errors):.2f}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=150, help="a fifth as many of the long series")
    parser.add_argument("--jobs", type=int, default=1, help="workers; they change no figure")
    options = parser.parse_args()
    if options.runs < 10:
        parser.error("--runs must be at least 10")

    def tabulate(lines, runs):
        """The default options come first, since squared errors are relative to theirs."""
        rows = [row for _, rows in lines for row in rows]
        rows = list(dict.fromkeys([Row(n_steps=rows[0].n_steps), *rows]))
        cells = joblib.Parallel(options.jobs)(joblib.delayed(measure)(row, runs) for row in rows)
        return dict(zip(rows, cells, strict=True))

    crossed = []
    for pair in itertools.product(INTERACTIONS, PROPOSALS):
        resamplers = ["multinomial"] * (pair[0] not in ("never", "ring")) + ["systematic"]
        crossed.append((pair, [Row(*pair, resampler) for resampler in resamplers]))
    others = itertools.product(
        ("stratified", "residual", "residual-bernoulli"), ("adaptive", "islands")
    )
    others = [((scheme, rule), [Row(rule, resampler=scheme)]) for scheme, rule in others]
    table = tabulate(crossed + others, options.runs)
    show("By interaction and proposal", ["Interaction", "Proposal"], crossed, table)
    show("Other resamplers", ["Resampler", "Interaction"], others, table)
    show_flags("Flagged cells", table)

    rules = [rule for rule in INTERACTIONS if rule not in ("cv", "every", "never")]
    long = [((rule,), [Row(rule, n_steps=LONG)]) for rule in rules]
    table = tabulate(long, options.runs // 5)
    show("A long series", ["Interaction"], long, table)
    show_flags("Flagged cells of the long series", table)


if __name__ == "__main__":
    main()
