"""Some consecutive segments, joined: a Markov chain whose states are whole paths of a segment."""

import math
from typing import NamedTuple

import numpy as np

from smckit.extend import Array, Junction, effective_size, heavy_tailed
from smckit_plugins.segmented._pieces import Pieces


class Factor(NamedTuple):
    """One segment's part in the likelihood (3.3), given the segments before it.

    Attributes
    ----------
    value : float
        Its logarithm.
    variance : float
        What its own filter adds to the variance of the log-likelihood.
    joining : float
        What its two junctions add: the change that they make to the sum of its families' squared
        weights. The noise of subsampling is part of those weights, on both sides of a junction, so
        it is taken off on one.
    ess : float
        Of its paths, once joined.
    sound : bool
        Whether its filter's error can be trusted, and its joined families' tail is light.
    """

    value: float
    variance: float
    joining: float
    ess: float
    sound: bool


class Chain:
    """Making one runs the forward pass, for (3.3), and the backward pass, for (3.5).

    Attributes
    ----------
    span : range
        The segments' numbers, which are the keys of the rest.
    segments, junctions : dict
        Junction m leads into segment m, under the forward pass's weights.
    probabilities, shares : dict
        P_m, each path's smoothing probability, and its sums over each family.
    noise : dict
        The variance of P_m that comes from subsampling the next junction.
    """

    def __init__(self, pieces: Pieces, span: range) -> None:
        self.span, self.segments = span, {m: pieces.segment(m) for m in span}
        self.junctions: dict[int, Junction] = {}
        self._log_gains = {span[0]: 0.0}
        ratios = np.ones(self.segments[span[0]].weights.size)
        for m in span[1:]:
            segment = self.segments[m]
            self.junctions[m] = pieces.junction(m).reweighted(ratios)
            gains, top = pieces.gains(m, self.junctions[m])
            ratios = gains.take(segment.families)
            ratios /= (total := (segment.weights * ratios).sum())
            self._log_gains[m] = top + math.log(total)
        self.probabilities = {span[-1]: self.segments[span[-1]].weights * ratios}
        self.shares: dict[int, Array] = {}
        self.noise: dict[int, Array] = {}
        for m in reversed(span):
            shares = self.shares[m] = self.segments[m].by_family(self.probabilities[m])
            if junction := self.junctions.get(m):
                masses, noise = junction.spread(np.array([shares, shares**2 * junction.noise]).T).T
                self.probabilities[m - 1], self.noise[m - 1] = masses / masses.sum(), noise.copy()

    def factor(self, m: int) -> Factor:
        segment, joined = self.segments[m], self.shares[m]
        alone, own = segment.by_family(segment.weights), segment.likelihood
        return Factor(
            own.value + self._log_gains[m],
            (own.mcse or 0.0) ** 2,
            float((joined**2 - alone**2).sum() - np.sum(self.noise.get(m, 0.0))),
            effective_size(self.probabilities[m]),
            own.reliable and not self.heavy(m),
        )

    def heavy(self, m: int) -> bool:
        """Whether joining has left the weight with a few large families.

        A long segment has few families anyway, and its filter's own error allows for that.
        """
        segment = self.segments[m]
        return heavy_tailed(self.shares[m]) and not heavy_tailed(segment.by_family(segment.weights))
