"""Who is related to whom, and sums over families, for variance estimators."""

from typing import Any

import numpy as np

from smckit._errors import PluginError
from smckit._kernels import families as kernels
from smckit._kernels.resampling import all_below, order_by_label
from smckit._kernels.weights import moments
from smckit._protocols import Array
from smckit._selection import take


class Genealogy:
    """The families of the living particles at every lag, in memory proportional to their number.

    A family at lag L shares an ancestor L generations back; at lag 0 each particle is alone, and
    at any lag from `generations` on, a family shares a first particle. A resampling that gives
    every particle exactly one child is not a generation.

    The variance at a lag is Σ over families of (Σ over members of w (value − mean))².
    """

    def __init__(self, n_particles: int) -> None:
        self.generations = 0
        self._splits = np.full(n_particles, kernels.UNRELATED, np.int32)
        self._order: Array | None = None  # lines the particles up by family, if they are not

    def resampled(self, ancestors: Array) -> bool:
        """Take note of each new particle's parent. Returns whether that made a generation."""
        parents, n = np.ascontiguousarray(ancestors, np.int32), self._splits.size
        if not parents.size or not all_below(parents, n):
            raise PluginError(f"Ancestors must be indices from 0 to {n - 1}.")
        if self._order is not None:
            place = np.empty(n, np.int32)
            place[self._order] = np.arange(n, dtype=np.int32)
            parents = take(place, parents)
        splits, self._order = np.empty(parents.size, np.int32), None
        distinct = kernels.descend(self._splits, parents, splits)
        if distinct < 0:
            self._order = np.empty(parents.size, np.int32)
            order_by_label(parents, n, self._order, np.empty(n + 1, np.int64))
            distinct = kernels.descend(self._splits, take(parents, self._order), splits)
        if distinct == n == parents.size:
            return False
        self._splits = splits
        self.generations += 1
        return True

    def at_lag(self, weights: Array, values: Array, lags: Any) -> tuple[Array, Array]:
        """The variance and the effective number of families for each row of ``values``, (q, n).

        ``lags`` is one lag for all rows, or one for each. Both results have shape (q,).
        """
        weights, values, means = self._lined_up(weights, values)
        if not (isinstance(lags, np.ndarray) and lags.shape == means.shape):
            lags = np.full(means.size, np.minimum(lags, self.generations), np.int64)
        variances, families = np.empty(means.size), np.empty(means.size)
        kernels.family_squares(weights, values, means, self._splits, lags, variances, families)
        return variances, families

    def by_lag(self, weights: Array, values: Array, max_lag: int) -> tuple[Array, Array]:
        """The same for lags 0 to ``max_lag``, of shapes (q, max_lag + 1) and (max_lag + 1,)."""
        weights, values, means = self._lined_up(weights, values)
        variances, families = np.empty((means.size, max_lag + 1)), np.empty(max_lag + 1)
        kernels.squares_by_lag(weights, values, means, self._splits, variances, families)
        return variances, families

    def _lined_up(self, weights: Array, values: Array) -> tuple[Array, Array, Array]:
        weights = np.ascontiguousarray(weights, np.float64)
        values = np.ascontiguousarray(values, np.float64)
        if not (weights.shape == values.shape[1:] == self._splits.shape):
            raise PluginError(
                f"For {self._splits.size} particles, weights of shape {weights.shape} and values "
                f"of shape {values.shape} do not fit."
            )
        means = np.empty(len(values))
        moments(weights, values, means, np.empty(len(values)))
        if self._order is None:
            return weights, values, means
        return take(weights, self._order), take(values, self._order), means

    def get_state(self) -> dict[str, Any]:
        """All that it holds."""
        return {"generations": self.generations, "splits": self._splits, "order": self._order}

    def set_state(self, state: dict[str, Any]) -> None:
        """Undo `get_state`."""
        self.generations = state["generations"]
        self._splits, self._order = state["splits"], state["order"]
