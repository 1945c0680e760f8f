"""Fresh estimates of the likelihood at a point, and how many particles they need."""

import math
from collections.abc import Sequence

import numpy as np

from smckit._api._fit._problem import Evaluation, Problem
from smckit._api._panel import sum_likelihoods
from smckit._base._protocols import Array
from smckit._data._results import Likelihood
from smckit._variance._pooling import pool

_FIRST, _FEWEST, _MOST = 500, 400, 10_000
_RUNS = 6
_VARIANCE = 0.2  # of the log-likelihood, for the polish
_ZERO = Likelihood(-math.inf, math.nan, False)


def score(
    problem: Problem, point: Array, n_particles: int, runs: int, rng: np.random.Generator
) -> Likelihood:
    """The log of the mean of several new estimates, taken series by series."""
    count = 1 if problem.exact else runs
    found = [problem.log_likelihood(point, n_particles, rng, errors=True) for _ in range(count)]
    if any(each.refusal is not None for each in found):
        return _ZERO
    parts = [_pooled(series) for series in zip(*(each.parts for each in found), strict=True)]
    return parts[0] if len(parts) == 1 else sum_likelihoods(parts)


def _pooled(runs: Sequence[Likelihood]) -> Likelihood:
    if len(runs) == 1:
        return runs[0]
    pooled = pool(runs)
    return Likelihood(float(pooled.value), pooled.mcse, pooled.reliable or _trusted(runs))


def _trusted(runs: Sequence[Likelihood | Evaluation]) -> bool:
    return 4 * sum(bool(run.reliable) for run in runs) >= 3 * len(runs)


def _variance(runs: Sequence[Evaluation]) -> float:
    """What the runs state, unless they are flagged or differ by far more."""
    values = np.array([run.value for run in runs])
    if not np.isfinite(values).all():
        return math.inf
    errors = [run.mcse for run in runs if run.mcse is not None and math.isfinite(run.mcse)]
    stated, seen = float(np.mean(np.square(errors or [0]))), float(values.var(ddof=1))
    return stated if _trusted(runs) and seen <= 3 * stated else max(stated, seen)


def choose_particles(problem: Problem, point: Array, rng: np.random.Generator) -> tuple[int, float]:
    """A number of particles for the polish, and the log-likelihood's variance with that many."""
    n = problem.n_particles or _FIRST
    if problem.exact:
        return n, 0.0
    while True:
        found = [problem.log_likelihood(point, n, rng, errors=True) for _ in range(_RUNS)]
        variance = _variance(found)
        if problem.n_particles or n == _MOST or found[0].refusal is not None:
            return n, variance
        fewest = _FEWEST if _trusted(found) else 2 * n
        wanted = int(min(max(n * variance / _VARIANCE, fewest), _MOST, 6 * n))
        if wanted < min(6 * n, _MOST):
            return wanted, variance * n / wanted
        n = wanted  # so far off that the variance must be measured again
