"""Algorithm 4, with the three rules of Table 1: merge groups in pairs until ESS ≥ τN.

The paper needs N = 2^m. Here, a round with an odd number of groups leaves one unmerged: the last
for Simple and Random, the median for Greedy. Groups of unequal size keep α doubly stochastic, and
the effective sample size after pooling is 1 / Σ (group's weight)² / (group's size). At powers of
two this is the paper's algorithm.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from smckit import Groups, Step
from smckit.extend import Array, effective_size, require_number
from smckit_plugins.alpha import _kernels as kernels


@dataclass(frozen=True, kw_only=True)
class _Merging:
    ess: float = 0.5

    def __post_init__(self) -> None:
        require_number("ess, a fraction of the particles,", self.ess, low=0, high=1)

    def connect(self, weights: Array, step: Step, rng: Generator) -> Groups | None:
        weights, least_ess = np.ascontiguousarray(weights, np.float64), self.ess * weights.size
        if weights.size == 1 or effective_size(weights) >= least_ess:
            return None
        return self._merge(weights, least_ess, rng)

    def _merge(self, weights: Array, least_ess: float, rng: Generator) -> Groups:
        raise NotImplementedError


class Simple(_Merging):
    """Merge neighbours until the effective sample size is the fraction ``ess`` of the particles."""

    def _merge(self, weights: Array, least_ess: float, rng: Generator) -> Groups:
        return _runs(weights.size, kernels.rounds_needed(weights, least_ess))


class Random(_Merging):
    """Shuffle, then merge neighbours until the effective sample size is the fraction ``ess``."""

    def _merge(self, weights: Array, least_ess: float, rng: Generator) -> Groups:
        places, shuffled = np.empty(weights.size, np.int32), np.empty(weights.size)
        kernels.shuffle(rng.random(weights.size), weights, places, shuffled)
        return Groups(places >> kernels.rounds_needed(shuffled, least_ess))


class Greedy(_Merging):
    """Merge heaviest with lightest until the effective sample size is the fraction ``ess``."""

    def _merge(self, weights: Array, least_ess: float, rng: Generator) -> Groups:
        means, sizes, rounds = weights, np.ones(weights.size), []
        while True:
            pairs, n_pairs = np.empty(means.size, np.int32), (means.size + 1) // 2
            merged = np.empty(n_pairs), np.empty(n_pairs)
            ess = kernels.pair_extremes(kernels.ranking(means), means, sizes, pairs, *merged)
            means, sizes = merged
            rounds.append(pairs)
            if ess >= least_ess or n_pairs == 1:
                return Groups(functools.reduce(np.take, reversed(rounds)))


@functools.lru_cache(maxsize=12)
def _runs(n: int, rounds: int) -> Groups:
    """Runs of 2^rounds neighbours."""
    return Groups(np.arange(n, dtype=np.int32) >> rounds)
