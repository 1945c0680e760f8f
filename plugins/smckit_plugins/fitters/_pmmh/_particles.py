"""Chooses the number of particles from the error of the likelihood."""

import math

import numpy as np

from smckit.extend import Array, Posterior
from smckit_plugins.fitters._pmmh._chain import INDEPENDENT, Chain

FIRST, FEWEST, MOST = 200, 100, 20_000
_POINTS = 8  # of each chain
_GROWTH = 8  # at most, at one choice: the chains may not have reached the posterior yet
_MEDIAN_CHI_SQUARE = 0.455
_FLAGGED = 0.25  # with a greater share of flagged runs, no stated error is trusted


def measure(chain: Chain, posterior: Posterior) -> Array:
    """Two runs at each of some recent points.

    Returns a row for each point: the runs' mean squared standard error (NaN if they have none),
    half their squared difference, and the share of them whose error is flagged.
    """
    recent = chain.recent()
    points = recent[np.linspace(0, len(recent) - 1, _POINTS).astype(int)]
    rows = [_two_runs(chain, posterior, point) for point in points]
    last = chain.iteration >= int(INDEPENDENT * posterior.warmup)
    if last and np.mean([row[2] for row in rows]) > _FLAGGED:  # then the differences count
        rows += [_two_runs(chain, posterior, point) for point in np.tile(points, (2, 1))]
    return np.array(rows)


def _two_runs(chain: Chain, posterior: Posterior, point: Array) -> tuple[float, float, float]:
    a, b = (
        posterior.log_likelihood(point, chain.n_particles, chain.rng, errors=True) for _ in "ab"
    )
    if min(a.value, b.value) == -math.inf:
        return math.inf, math.inf, 0.0
    stated = math.nan if a.mcse is None or b.mcse is None else (a.mcse**2 + b.mcse**2) / 2
    return stated, (a.value - b.value) * (a.value - b.value) / 2, 1 - (a.reliable + b.reliable) / 2


def typical_variance(measured: list[Array]) -> float:
    """The variance of the log-likelihood, from the chains' `measure`.

    It is what the runs state, unless they differ by far more. Where their errors are flagged, it is
    the greater of the two: such a run cannot see all its error.
    """
    table = np.concatenate(measured)
    stated, seen = np.median(table[:, :2], axis=0).tolist()
    seen /= _MEDIAN_CHI_SQUARE
    allowance = 1 if table[:, 2].mean() > _FLAGGED else 3
    return stated if allowance * stated >= seen else seen


def choose(variance: float, n_particles: int, posterior: Posterior) -> int:
    """The count that gives the most effective draws a second, given the variance at one count.

    An estimate costs about n + overhead, and noise slows a chain by about exp(variance). With no
    overhead, the best n has a variance of 1.
    """
    n_steps = np.mean([len(series) for series in posterior.series])
    overhead = 20 + 50_000 / n_steps if posterior.compiled else 1000
    unit = min(variance * n_particles, MOST)
    best = unit / 2 + math.sqrt(unit * unit / 4 + unit * overhead)
    return int(float(f"{min(max(best, FEWEST), _GROWTH * n_particles, MOST):.2g}"))
