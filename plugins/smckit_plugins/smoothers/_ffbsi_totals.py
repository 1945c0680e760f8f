"""Sums over the sampled paths, and their standard errors.

A total's variance is the sum of its paths' covariances. Paths are dependent only where they meet.
As in `_ffbsi_errors`, each particle adds a term: the totals of the paths that its children send to
it, less those of the paths that choose it after their moves. The first particles have no parents,
and add the totals of their own paths. If no path moves, this is Chan and Lai's estimator.

A share ρ of the paths stay where they are at each leg. So paths that came together leave in parts
(1 − ρ) ρᵏ, whose squares add up to (1 − ρ) / (1 + ρ) of the whole's. Each leg's term is scaled up
by as much, which is an approximation.

A meeting bears only on the nearby part of a total, and the rest would add noise. So the legs are
gathered into blocks, and a meeting counts the sums over its own block and the two beside it.
"""

import numpy as np

from smckit.extend import Array

_BLOCK = 8.0  # generations
_MOST_STAYING = 0.9  # beyond this share, too few paths move to stand for the rest
_MOST_LEGS = 256  # in a block, which bounds the memory


class Totals:
    """Call `add` for each leg, from the last to the first, and then `finish`."""

    def __init__(self, n_totals: int, n_paths: int) -> None:
        # Each path's sum over this block, the next one and the one after that, and over all.
        self._sums, self._whole = np.zeros((3, n_totals, n_paths)), np.zeros((n_totals, n_paths))
        self._moves: list[tuple[Array, Array]] = []  # in this block
        self._later_moves: list[tuple[Array, Array]] = []
        self._shared, self._end = np.zeros(n_totals), np.inf

    def add(self, terms: Array, before: Array, after: Array, generations: float) -> None:
        """A leg's part of each path's totals, and its particles ``before`` and ``after`` moves."""
        if self._end - generations >= _BLOCK or len(self._moves) == _MOST_LEGS:
            self._end_block()
            self._end = generations
        self._sums[0] += terms
        self._whole += terms
        self._moves.append((before, after))

    def finish(self) -> tuple[Array, Array]:
        """The totals, and their standard errors."""
        first = self._moves[-1][1]
        self._end_block()
        for k, row in enumerate(_centred(self._sums.sum(axis=0))):
            self._shared[k] += np.square(np.bincount(first, row)).sum() - row @ row
        self._end_block()
        own = np.square(_centred(self._whole)).sum(axis=1)
        return self._whole.mean(axis=1), np.sqrt(own + self._shared.clip(0))

    def _end_block(self) -> None:
        """Count the meetings in the next block, whose neighbours are both known now."""
        rows = _centred(self._sums.sum(axis=0))
        for before, after in self._later_moves:
            moved, size = before != after, max(before.max(), after.max()) + 1
            staying = min(1 - moved.mean(), _MOST_STAYING)
            scale = (1 + staying) / (1 - staying)
            for k, row in enumerate(rows):
                net = np.bincount(before, row, size) - np.bincount(after, row, size)
                self._shared[k] += scale * (net @ net - 2 * (row * row) @ moved)
        self._sums[1:], self._sums[0] = self._sums[:2].copy(), 0.0
        self._moves, self._later_moves = [], self._moves


def _centred(sums: Array) -> Array:
    """Each path's share of the error of the mean."""
    sums = sums - sums[:, :1]  # so that a constant comes out exact
    return (sums - sums.mean(axis=1, keepdims=True)) / sums.shape[1]
