"""Smoothed estimates (3.5), with their standard errors (Theorem 3, self-normalised).

Segment m adds Σ_j (Σ_{k in family j} P_m(k) (E[ψ | path k of segment m] − estimate))² to the
variance of an estimate. For a state, these terms fade with the distance from its own segment, and
each is followed in both directions until it is negligible.

The noise of a subsampled junction shows in the terms of the segments on both its sides, as a
cell's does in both the row and the column sums of a table. It is taken off the further term.
"""

import numpy as np

from smckit.extend import Array, Estimates, Task, effective_size, is_reliable
from smckit_plugins.segmented._chain import Chain, family_sums

_NEGLIGIBLE = 0.005  # of the variance so far
_FURTHEST = 500  # steps; it keeps the work linear for a model that never forgets


class StateErrors:
    """Making one fills in ``estimates``. Column ``t × q + k`` stands for quantity k at step t.

    ``shares`` holds each segment's part in the variance of the column ``watched``.
    """

    def __init__(self, task: Task, chain: Chain, wanted: bool, watched: int = -1) -> None:
        self.estimates, self.shares = task.estimates(), np.zeros(len(chain.segments))
        self._task, self._chain, self._watched = task, chain, watched
        self._width = len(task.names)
        self._variances = np.zeros(self.estimates.sd.size)
        self._counted = np.zeros(0)  # the noise in the terms of the segment last visited
        for m, carried in chain.backward():
            values = self._summarise(m)
            if wanted:
                carried[0] = self._earlier_terms(m, values, carried[0])
        if wanted:
            self._later_terms()
            self.estimates.mcse = np.sqrt(self._variances).reshape(self.estimates.sd.shape)
        self._judge(self.estimates)

    def _values(self, m: int) -> Array:
        """The quantities along each path of a segment, of shape (steps, q, K)."""
        tree = self._chain.segments[m].values
        assert tree is not None
        return np.stack([values for _, values, _ in tree.paths()][::-1])

    def _summarise(self, m: int) -> Array:
        plan, values = self._chain.segments[m].plan, self._values(m)
        for step, row in zip(self._task.series.steps(plan.first, plan.stop), values, strict=True):
            self._task.summarise(self.estimates, step, self._chain.probabilities[m], row)
        return values

    def _centred(self, m: int, values: Array) -> Array:
        """The same less their estimates, as (K, columns); 0 for paths that do not count."""
        plan = self._chain.segments[m].plan
        means = self.estimates.estimate[plan.first : plan.stop].ravel()
        centred = np.subtract(values.reshape(means.size, -1).T, means, order="C")
        centred[self._chain.probabilities[m] == 0] = 0.0
        return centred

    def _earlier_terms(self, m: int, values: Array, later: Array) -> Array:
        """Add segment m's terms for its own states and later ones; return those to pass on."""
        segment, own = self._chain.segments[m], self._centred(m, values)
        own *= self._chain.probabilities[m][:, None]
        totals = family_sums(segment, own, later)
        lasting = self._add(m, segment.plan.first * self._width, totals, self._counted)
        totals = totals[:, : min(lasting.max(initial=-1) + 1, _FURTHEST * self._width)]
        if m:
            self._counted = _squares(totals, self._chain.junctions[m].noise)
        return totals

    def _later_terms(self) -> None:
        """Add each segment's terms for earlier states, whose conditional means go forwards."""
        chain = self._chain
        means = np.zeros((chain.segments[0].weights.size, 0))
        for m, segment in enumerate(chain.segments[1:], 1):
            means = np.hstack([means, self._centred(m - 1, self._values(m - 1))])
            counted, means = _squares(means, chain.noise[m - 1]), chain.junctions[m].average(means)
            totals = means * segment.by_family(chain.probabilities[m])[:, None]
            count = means.shape[1]
            lasting = self._add(m, segment.plan.first * self._width - count, totals, counted)
            first = max(lasting.min(initial=count), count - _FURTHEST * self._width)
            means = means[:, first:].take(segment.families, axis=0)

    def _add(self, m: int, first: int, totals: Array, counted: Array) -> Array:
        """Add squared family totals from the column ``first``; return those that still matter.

        ``counted`` is the part of the last columns' terms that a neighbour has added already.
        """
        terms = np.einsum("jc,jc->c", totals, totals)
        last = terms[terms.size - counted.size :]
        last -= np.minimum(counted, last)
        variances = self._variances[first : first + terms.size]
        variances += terms
        if first <= self._watched < first + terms.size:
            self.shares[m] = terms[self._watched - first]
        return np.flatnonzero(terms > _NEGLIGIBLE * variances)

    def _judge(self, estimates: Estimates) -> None:
        """A segment's errors rest on its own families, and on those that its ends lead to."""
        chain, following = self._chain, np.inf
        for m, segment in reversed(list(enumerate(chain.segments))):
            rows, probabilities = slice(*segment.plan[1:3]), chain.probabilities[m]
            own = effective_size(segment.by_family(probabilities))
            mcse = np.inf if estimates.mcse is None else estimates.mcse[rows]
            ess = effective_size(probabilities)
            estimates.reliable[rows] = is_reliable(ess, min(own, following), mcse)
            following = own


def _squares(table: Array, weights: Array) -> Array:
    return np.einsum("j,jc->c", weights, table * table)
