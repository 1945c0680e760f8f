"""Smoothed estimates (3.5), with their standard errors (Theorem 3, self-normalised).

Segment m adds Σ_j (Σ_{k in family j} P_m(k) (E[ψ | path k of segment m] − estimate))² to the
variance of an estimate. For a state, these terms fade with the distance from its own segment, and
each is followed in both directions until it is negligible.

The noise of a subsampled junction shows in the terms of the segments on both its sides, as a
cell's does in both the row and the column sums of a table. It is taken off the further term.
"""

import numpy as np

from smckit.extend import Array
from smckit_plugins.segmented._chain import Chain
from smckit_plugins.segmented._kernels import add_deviations, add_to_families, extend_means, squares

_NEGLIGIBLE = 0.01  # of the variance so far
_FURTHEST = 500  # steps; it keeps the work linear for a model that never forgets


class StateErrors:
    """The variances of the estimates in a block, whose segments' ``deviations`` are (steps, r, K).

    Attributes
    ----------
    variances : ndarray
        Column ``t × r + k`` stands for row k of the deviations at the block's step t.
    shares : dict
        Each segment's part in the variance of the column ``watched``.
    """

    def __init__(self, chain: Chain, deviations: dict[int, Array], watched: int = -1) -> None:
        self._chain, self._watched = chain, watched
        self._tables = {m: table.reshape(-1, table.shape[-1]) for m, table in deviations.items()}
        self._first, self._last = min(deviations), max(deviations)
        self._most = _FURTHEST * deviations[self._first].shape[1]
        self.variances = np.zeros(sum(map(len, self._tables.values())))
        self.shares: dict[int, float] = {}
        self._own_and_earlier_terms()
        self._later_terms()

    def _columns(self, m: int) -> Array:
        return self._tables.get(m, np.zeros((0, self._chain.probabilities[m].size)))

    def _own_and_earlier_terms(self) -> None:
        """Add each segment's terms for its own states and later ones."""
        chain, first = self._chain, self.variances.size
        # Each path's part in the later states' errors, and the noise in them that is counted.
        later, counted = np.zeros((chain.probabilities[self._last].size, 0)), np.zeros(0)
        for m in range(self._last, chain.span.start - 1, -1):
            segment, own = chain.segments[m], self._columns(m)
            totals = np.zeros((segment.starts.shape[-1], len(own) + later.shape[1]))
            add_deviations(segment.families, chain.probabilities[m], own, totals)
            add_to_families(segment.families, later, len(own), totals)
            first -= len(own)
            lasting = self._add(m, first, squares(totals, np.ones(len(totals))), counted)
            count = min(lasting.max(initial=-1) + 1, self._most)
            if m not in chain.junctions or (m <= self._first and not count):
                return
            junction, totals = chain.junctions[m], np.ascontiguousarray(totals[:, :count])
            later, counted = junction.spread(totals), squares(totals, junction.noise)

    def _later_terms(self) -> None:
        """Add each segment's terms for earlier states, whose conditional means go forwards."""
        chain, count, stop = self._chain, 0, 0
        by_family = np.zeros((chain.shares[self._first].size, 0))
        for m in range(self._first + 1, chain.span.stop):
            own = self._columns(m - 1)
            count, stop = count + len(own), stop + len(own)
            if not count:
                return
            by_path = np.empty((own.shape[1], count))
            extend_means(chain.segments[m - 1].families, own, by_family, by_path)
            by_family = chain.junctions[m].average(by_path)
            terms = squares(by_family, chain.shares[m] ** 2)
            lasting = self._add(m, stop - count, terms, squares(by_path, chain.noise[m - 1]))
            count = min(count - lasting.min(initial=count), self._most)

    def _add(self, m: int, first: int, terms: Array, counted: Array) -> Array:
        """Add segment m's terms from the column ``first``; return those that still matter.

        ``counted`` is the part of the last columns' terms that a neighbour has added already.
        """
        last = terms[terms.size - counted.size :]
        last -= np.minimum(counted, last)
        variances = self.variances[first : first + terms.size]
        variances += terms
        if first <= self._watched < first + terms.size:
            self.shares[m] = terms[self._watched - first]
        return (terms > _NEGLIGIBLE * variances).nonzero()[0]
