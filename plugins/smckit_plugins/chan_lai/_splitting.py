"""Sample splitting, equation (5.2): each group's families are centred on the other groups' mean.

The paper averages its groups plainly (5.1). Islands here count by their weights, so with W the
normalised weights of all particles, the variance of the estimate is

    Σ over islands j, Σ over first-generation families in j, of (Σ W (ψ − ψ⁻ʲ))²,

where ψ⁻ʲ is the weighted mean outside island j. With islands of equal weight this is (5.2) over m.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smckit import OptionError
from smckit.extend import Array


@dataclass(frozen=True)
class SampleSplitting:
    """As ``chan-lai``, centred out of sample. It needs ``interaction="islands(n=...)"``."""

    def start(self, n_particles: int) -> "_SplitTracker":
        return _SplitTracker(n_particles)


class _SplitTracker:
    def __init__(self, n_particles: int) -> None:
        self._origins = np.arange(n_particles)  # each particle's first-generation ancestor
        self._homes: Array | None = None  # each such ancestor's island, once there are islands
        self._families = np.zeros(1)

    def resampled(self, ancestors: Array) -> None:
        self._origins = self._origins.take(ancestors)

    def grouped(self, labels: Array | None) -> None:
        if labels is None:
            raise _needs_islands("gives a matrix, not groups")
        if self._homes is None:
            if labels.min() == labels.max():
                raise _needs_islands("resamples all particles together")
        else:
            homes = self._homes.take(self._origins)
            if np.array_equal(homes, labels):
                return
            if not _same_partition(homes, labels):  # an island that dies out renumbers the rest
                raise _needs_islands("changes its groups")
        self._homes = np.zeros(self._origins.max() + 1, np.int64)
        self._homes[self._origins] = labels

    def variance(self, weights: Array, values: Array) -> Array:
        origins = self._origins
        # Until they first interact the particles are independent, and each is its own island.
        homes = origins if self._homes is None else self._homes
        masses = np.bincount(origins, weights, homes.size)
        outside = _of_others(np.bincount(homes, masses))
        variances, heaviest = np.empty(len(values)), weights.argmax()
        for row, line in enumerate(values):
            centred = np.where(weights > 0, line - line[heaviest], 0.0)
            sums = np.bincount(origins, weights * centred, homes.size)
            centres = np.full(outside.size, sums.sum())
            np.divide(_of_others(np.bincount(homes, sums)), outside, centres, where=outside > 0)
            variances[row] = np.square(sums - masses * centres.take(homes)).sum()
        self._families = np.full(len(values), 1 / np.square(masses).sum())
        return variances

    def diagnostics(self) -> dict[str, Array]:
        return {"families": self._families}

    def get_state(self) -> dict[str, Any]:
        return {"origins": self._origins, "homes": self._homes}

    def set_state(self, state: dict[str, Any]) -> None:
        self._origins, self._homes = state["origins"], state["homes"]


def _of_others(totals: Array) -> Array:
    """The sum of all but each entry. Subtracting would cancel if one island outweighs all."""
    others = np.zeros(totals.size)
    others[1:] = totals[:-1].cumsum()
    others[:-1] += totals[:0:-1].cumsum()[::-1]
    return others


def _same_partition(first: Array, second: Array) -> bool:
    pairs = np.unique(first * (int(second.max()) + 1) + second)
    return pairs.size == np.unique(first).size == np.unique(second).size


def _needs_islands(fault: str) -> OptionError:
    return OptionError(
        "sample-splitting needs two or more groups that always resample apart, and this "
        f'interaction {fault}. Use interaction="islands(n=2)", or variance="chan-lai" or "alvar".'
    )
