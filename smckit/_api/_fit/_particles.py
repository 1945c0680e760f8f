"""Chooses the number of particles from the error of the likelihood."""

import math

import numpy as np

from smckit._api._fit._chain import Chain
from smckit._api._fit._target import Refused, Target
from smckit._base._protocols import Array

FIRST, FEWEST, MOST = 200, 100, 20_000
_POINTS = 8  # of each chain
_GROWTH = 8  # at most, at one choice: the chains may not have reached the posterior yet
_MEDIAN_CHI_SQUARE = 0.455


def measure(chain: Chain, target: Target) -> Array:
    """Two runs at each of some recent points.

    Returns a row for each point: the runs' mean squared standard error (NaN if they have none),
    and half their squared difference.
    """
    recent = chain.recent()
    points = recent[np.linspace(0, len(recent) - 1, _POINTS).astype(int)]
    return np.array([_two_runs(chain, target, point) for point in points])


def _two_runs(chain: Chain, target: Target, point: Array) -> tuple[float, float]:
    try:
        a, b = (target.likelihood(point, chain.n_particles, chain.rng, errors=True) for _ in "ab")
    except Refused:
        return math.inf, math.inf
    if min(a.value, b.value) == -math.inf:
        return math.inf, math.inf
    stated = math.nan if a.mcse is None or b.mcse is None else (a.mcse**2 + b.mcse**2) / 2
    return stated, (a.value - b.value) * (a.value - b.value) / 2


def typical_variance(measured: list[Array]) -> float:
    """The variance of the log-likelihood, from the chains' `measure`.

    It is what the runs state, unless they differ by far more: with too few particles, a single
    run cannot see all its error.
    """
    stated, seen = np.median(np.concatenate(measured), axis=0).tolist()
    seen /= _MEDIAN_CHI_SQUARE
    return stated if 3 * stated >= seen else seen


def choose(variance: float, n_particles: int, target: Target) -> int:
    """The count that gives the most effective draws a second, given the variance at one count.

    An estimate costs about n + overhead, and noise slows a chain by about exp(variance). With no
    overhead, the best n has a variance of 1.
    """
    overhead = 1000 if target.reason else 20 + 50_000 / target.n_steps
    unit = min(variance * n_particles, MOST)
    best = unit / 2 + math.sqrt(unit * unit / 4 + unit * overhead)
    return int(float(f"{min(max(best, FEWEST), _GROWTH * n_particles, MOST):.2g}"))
