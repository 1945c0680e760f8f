"""Smoothed estimates (3.5), with their standard errors (Theorem 3, self-normalised).

Segment m adds Σ_j (Σ_{k in family j} P_m(k) (E[ψ | path k of segment m] − estimate))² to the
variance of an estimate. For a state, these terms fade with the distance from its own segment, and
each is followed in both directions until it is negligible.

The noise of a subsampled junction shows in the terms of the segments on both its sides, as a
cell's does in both the row and the column sums of a table. It is taken off the further term.
"""

import numpy as np

from smckit.extend import Array, Estimates, Task, effective_size, is_reliable
from smckit_plugins.segmented._chain import Chain
from smckit_plugins.segmented._kernels import add_deviations, add_to_families, extend_means, squares

_NEGLIGIBLE = 0.01  # of the variance so far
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
        later = np.zeros((chain.segments[-1].weights.size, 0))
        for m in chain.backward():
            values = self._summarise(m)
            if wanted:
                later = self._earlier_terms(m, values, later)
        if wanted:
            self._later_terms()
            self.estimates.mcse = np.sqrt(self._variances).reshape(self.estimates.sd.shape)
        self._judge(self.estimates)

    def _values(self, m: int) -> Array:
        """The quantities along each path of a segment, of shape (steps, q, K)."""
        tree = self._chain.segments[m].values
        assert tree is not None
        return tree.table()

    def _summarise(self, m: int) -> Array:
        plan, values = self._chain.segments[m].plan, self._values(m)
        for step, row in zip(self._task.series.steps(plan.first, plan.stop), values, strict=True):
            self._task.summarise(self.estimates, step, self._chain.probabilities[m], row)
        return values

    def _paths(self, m: int, values: Array) -> tuple[Array, Array, Array, Array]:
        """The paths' families, probabilities and values (columns, K), and the columns' means."""
        segment = self._chain.segments[m]
        means = self.estimates.estimate[segment.plan.first : segment.plan.stop].ravel()
        return segment.families, self._chain.probabilities[m], values.reshape(means.size, -1), means

    def _earlier_terms(self, m: int, values: Array, later: Array) -> Array:
        """Add segment m's terms for its own states and later ones.

        ``later`` holds each path's part in the later states' errors. The result holds the same for
        the paths of the segment before.
        """
        segment, own = self._chain.segments[m], values[..., 0].size
        totals = np.zeros((segment.starts.shape[-1], own + later.shape[1]))
        add_deviations(*self._paths(m, values), totals)
        add_to_families(segment.families, later, own, totals)
        terms = squares(totals, np.ones(len(totals)))
        lasting = self._add(m, segment.plan.first * self._width, terms, self._counted)
        count = min(lasting.max(initial=-1) + 1, _FURTHEST * self._width)
        if not m:
            return later
        junction, totals = self._chain.junctions[m], np.ascontiguousarray(totals[:, :count])
        self._counted = squares(totals, junction.noise)
        return junction.spread(totals)

    def _later_terms(self) -> None:
        """Add each segment's terms for earlier states, whose conditional means go forwards."""
        chain = self._chain
        by_family, count = np.zeros((chain.segments[0].starts.shape[-1], 0)), 0
        for m, segment in enumerate(chain.segments[1:], 1):
            values = self._values(m - 1)
            count += values[..., 0].size
            by_path = np.empty((values.shape[-1], count))
            extend_means(*self._paths(m - 1, values), by_family, by_path)
            by_family = chain.junctions[m].average(by_path)
            terms = squares(by_family, chain.by_family(m) ** 2)
            counted = squares(by_path, chain.noise[m - 1])
            lasting = self._add(m, segment.plan.first * self._width - count, terms, counted)
            count = min(count - lasting.min(initial=count), _FURTHEST * self._width)

    def _add(self, m: int, first: int, terms: Array, counted: Array) -> Array:
        """Add segment m's terms from the column ``first``; return those that still matter.

        ``counted`` is the part of the last columns' terms that a neighbour has added already.
        """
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
            own = effective_size(chain.by_family(m))
            mcse = np.inf if estimates.mcse is None else estimates.mcse[rows]
            ess = effective_size(probabilities)
            estimates.reliable[rows] = is_reliable(ess, min(own, following), mcse)
            following = own
