"""Equations (2.9) and (5.5). The trackers return σ²/m, the variance of the estimate itself.

Both reach back to the first generation, so both report its surviving ``families``: when those
are few, the genealogy has collapsed and the result is marked unreliable.
"""

from dataclasses import dataclass

import numpy as np

from smckit.extend import Array, Genealogy


@dataclass(frozen=True)
class ChanLai:
    """Group particles by their first-generation ancestor. For short series."""

    def start(self, n_particles: int) -> "_Origins":
        return _Origins(n_particles)


@dataclass(frozen=True)
class GilksBerzuini:
    """Add up the estimates from every generation's families. Very conservative.

    In (5.5) a pair of particles counts once for each ancestor that they share, which is the same
    sum without the m × m matrix. A generation is a resampling, and the particles' weights stand
    in for 1/m, since they are not resampled before they are summarised.
    """

    def start(self, n_particles: int) -> "_AllGenerations":
        return _AllGenerations(n_particles)


class _Origins(Genealogy):
    def __init__(self, n_particles: int) -> None:
        super().__init__(n_particles)
        self._families = np.zeros(1)

    def variance(self, weights: Array, values: Array) -> Array:
        variances, self._families = self.at_lag(weights, values, self.generations)
        return variances

    def until_resampled(self) -> tuple[Genealogy, int]:
        return self, self.generations

    def diagnostics(self) -> dict[str, Array]:
        return {"families": self._families}


class _AllGenerations(Genealogy):
    def __init__(self, n_particles: int) -> None:
        super().__init__(n_particles)
        self._families = np.zeros(1)

    def diagnostics(self) -> dict[str, Array]:
        return {"families": self._families}

    def variance(self, weights: Array, values: Array) -> Array:
        variances, families = self.by_lag(weights, values, self.generations)
        self._families = np.full(len(values), families[-1])
        return variances.sum(axis=1)
