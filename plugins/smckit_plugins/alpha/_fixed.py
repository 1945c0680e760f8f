"""Graphs that never change. Unlike Algorithm 4, they put no floor under the ESS (section 5.1)."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from smckit import Groups, OptionError, Step
from smckit.extend import Array, everyone, require_count, require_memory, require_number


@dataclass(frozen=True, kw_only=True)
class Islands:
    """``n`` islands, each of which resamples by itself at every step.

    This is the matrix (46). Islands count by their weights, since the plain average (49) is biased.

    With ``ess`` below 1, they resample only at steps when the effective sample size within an
    island is, as a harmonic mean, below that fraction of it. These are the groups of Chan and
    Lai's sample splitting (section 5), with occasional resampling.
    """

    n: int = 2
    ess: float = 1.0

    def __post_init__(self) -> None:
        require_count("n, the number of islands,", self.n)
        require_number("ess, a fraction of an island's particles,", self.ess, low=0, high=1)

    def connect(self, weights: Array, step: Step, rng: Generator) -> Groups | None:
        # Only the first interaction is sure to see the nominal size; a random one may shrink.
        if self.n > weights.size and step.index == 1:
            raise OptionError(
                f"{weights.size:,} particles cannot fill {self.n:,} islands. Use fewer islands or "
                "more particles."
            )
        islands = _islands(weights.size, min(int(self.n), weights.size))
        return islands if self.ess == 1 or _ess_within(weights, islands.labels) < self.ess else None


@dataclass(frozen=True, kw_only=True)
class Ring:
    """Each particle draws its parent from itself and its ``neighbours`` on each side of a ring."""

    neighbours: int = 1

    def __post_init__(self) -> None:
        require_count("neighbours", self.neighbours)

    def connect(self, weights: Array, step: Step, rng: Generator) -> Any:
        if 2 * self.neighbours + 1 >= weights.size:
            return everyone(weights.size)
        return _ring(weights.size, int(self.neighbours))


def _ess_within(weights: Array, labels: Array) -> float:
    """The harmonic mean, over islands that have any weight, of their ESS over their size."""
    totals = np.bincount(labels, weights)
    shares = weights / np.where(totals > 0, totals, 1.0)[labels]
    return float(1 / (np.bincount(labels) * np.bincount(labels, shares**2))[totals > 0].mean())


@functools.lru_cache(maxsize=4)
def _islands(n_particles: int, n_islands: int) -> Groups:
    labels = np.arange(n_particles) * n_islands // n_particles
    return Groups(labels.astype(np.int32), lasting=True)


@functools.lru_cache(maxsize=2)
def _ring(n: int, neighbours: int) -> Any:
    from scipy import sparse

    degree = 2 * neighbours + 1
    require_memory(16 * n * degree, f"A ring of {n:,} particles with {neighbours:,} neighbours")
    offsets = np.arange(-neighbours, neighbours + 1, dtype=np.int32)
    columns = (np.arange(n, dtype=np.int32)[:, None] + offsets) % n
    row_starts = np.arange(n + 1, dtype=np.int32 if columns.size < 2**31 else np.int64) * degree
    alpha = sparse.csr_array((np.full(n * degree, 1 / degree), columns.ravel(), row_starts), (n, n))
    alpha.sort_indices()
    return alpha
