"""The Monte Carlo variance of a filter's log-likelihood, from its own run.

At each resampling, and at the end, the weight that each particle has gained since the last
resampling is credited to its family. The sum of the families' squared credits estimates the
variance, until too few families are left. So new families are founded every block of
generations: with V(p→q) that sum for families founded at p and followed until q, each block adds
V(p→p+2B) − V(p+B→p+2B), which is its own variance with its effect on the next block.
"""

from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.take import take
from smckit._kernels.weights import credit_families, sum_of_squares

BLOCK = 8.0  # generations


class LikelihoodError:
    """Follows two sets of families: this block's, and the previous block's."""

    def __init__(self, weights: Array) -> None:
        self._baseline = weights
        self._age = 0.0
        self._total = 0.0
        self._worst = 0.0  # the largest V(p→p+2B) so far
        self._families = np.arange(weights.size, dtype=np.int32)
        self._credits = np.zeros(weights.size)
        # For each of this block's families, its family in the previous block, and their credits.
        self._elders: Array | None = None
        self._elder_credits: Array | None = None

    def resampled(self, before: Array, ancestors: Array, after: Array, generations: float) -> None:
        """Take note of a resampling, from the normalised weights on either side of it."""
        credit_families(before, self._baseline, self._families, self._credits)
        self._baseline = after
        self._families = take(self._families, ancestors)
        self._age += generations
        if self._age < BLOCK:
            return
        if self._elders is not None:
            stretch = self._two_blocks(self._credits)
            self._total += stretch - sum_of_squares(self._credits)
            self._worst = max(self._worst, stretch)
        self._elders, self._elder_credits = self._families, self._credits
        self._families = np.arange(ancestors.size, dtype=np.int32)
        self._credits = np.zeros(ancestors.size)
        self._age = 0.0

    def add(self, variance: float) -> None:
        """Add noise that no family accounts for."""
        self._total += variance

    def variance(self, weights: Array) -> float:
        """The variance so far, if the run ended with these weights."""
        return self.variances(weights)[0]

    def variances(self, weights: Array) -> tuple[float, float]:
        """The same, with the largest variance that arose within one stretch of two blocks."""
        credits = self._credits.copy()
        credit_families(weights, self._baseline, self._families, credits)
        stretch = self._two_blocks(credits)
        return max(self._total, 0.0) + stretch, max(self._worst, stretch)

    def _two_blocks(self, credits: Array) -> float:
        if self._elders is None or self._elder_credits is None:
            return sum_of_squares(credits)
        gains = np.bincount(self._elders, credits, self._elder_credits.size)
        return sum_of_squares(self._elder_credits + gains)

    def get_state(self) -> dict[str, Any]:
        """All that it holds. Only the credits are ever changed in place."""
        return {name[1:]: value for name, value in vars(self).items()} | {
            "credits": self._credits.copy()
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Undo `get_state`."""
        vars(self).update({f"_{name}": value for name, value in state.items()})
        self._credits = self._credits.copy()
