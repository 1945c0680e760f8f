"""Who is related to whom, and sums over families, for variance estimators."""

from typing import Any

import numpy as np

from smckit._errors import PluginError
from smckit._kernels import families as kernels
from smckit._kernels.resampling import all_below, order_by_label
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
        self._ends, self._ends_lag = self._splits, -1  # the families at the lag last asked for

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
        self._splits, self._ends_lag = splits, -1
        self.generations += 1
        return True

    def at_lag(self, weights: Array, values: Array, lags: Any) -> tuple[Array, Array]:
        """The variance and the effective number of families for each row of ``values``, (q, n).

        ``lags`` is one lag for all rows, or one for each. Both results have shape (q,).
        """
        listed = lags.tolist() if isinstance(lags, np.ndarray) else [lags] * len(values)
        if len(listed) != len(values):
            raise PluginError(f"There are {len(listed)} lags for {len(values)} rows of values.")
        if len(listed) == 1:
            lag = listed[0] if listed[0] < self.generations else self.generations
            table = self._table(weights, values, lag, lag)
            return table[0], table[1]
        first, last = min(min(listed), self.generations), min(max(listed), self.generations)
        table, picked = self._table(weights, values, first, last), np.empty((2, len(values)))
        kernels.pick_lags(table, np.array(listed, np.int64), first, picked)
        return picked[0], picked[1]

    def by_lag(self, weights: Array, values: Array, max_lag: int) -> tuple[Array, Array]:
        """The same for lags 0 to ``max_lag``, of shapes (q, max_lag + 1) and (max_lag + 1,)."""
        table = self._table(weights, values, 0, max_lag)
        return table[:-1], table[-1]

    def _table(self, weights: Array, values: Array, first: int, last: int) -> Array:
        weights = np.ascontiguousarray(weights, np.float64)
        values = np.ascontiguousarray(values, np.float64)
        if not (weights.shape == values.shape[1:] == self._splits.shape and 0 <= first <= last):
            raise PluginError(
                f"For {self._splits.size} particles, weights of shape {weights.shape}, values of "
                f"shape {values.shape} and lags from {first} to {last} do not fit."
            )
        if self._order is not None:
            weights, values = take(weights, self._order), take(values, self._order)
        if self._ends_lag != first:
            ends = np.empty(weights.size + 1, np.int32)
            self._ends = ends[: kernels.family_ends(self._splits, first, ends) + 1]
            self._ends_lag = first
        table = np.empty((len(values) + 1, last - first + 1))
        kernels.family_squares(weights, values, self._splits, self._ends, first, table)
        return table

    def get_state(self) -> dict[str, Any]:
        """All that it holds."""
        return {"generations": self.generations, "splits": self._splits, "order": self._order}

    def set_state(self, state: dict[str, Any]) -> None:
        """Undo `get_state`."""
        self.generations = state["generations"]
        self._splits, self._order = state["splits"], state["order"]
        self._ends_lag = -1
