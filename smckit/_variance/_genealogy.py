"""Who is related to whom, and sums over families, for variance estimators."""

from typing import Any

import numpy as np

from smckit._base._errors import DataError, PluginError
from smckit._base._protocols import Array
from smckit._kernels import families as kernels
from smckit._kernels.direct import Direct
from smckit._kernels.resampling import all_below, order_by_label
from smckit._kernels.take import take

_descend, _all_below = Direct(kernels.descend), Direct(all_below)
_family_squares = Direct(kernels.family_squares)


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
        if parents.ndim != 1 or not parents.size or not _all_below(parents, n):
            raise PluginError(f"Ancestors must be indices from 0 to {n - 1}.")
        if self._order is not None:
            place = np.empty(n, np.int32)
            place[self._order] = np.arange(n, dtype=np.int32)
            parents = take(place, parents)
        splits, self._order = np.empty(parents.size, np.int32), None
        distinct = _descend(self._splits, parents, splits)
        if distinct < 0:
            self._order = np.empty(parents.size, np.int32)
            order_by_label(parents, n, self._order, np.empty(n + 1, np.int64))
            distinct = _descend(self._splits, take(parents, self._order), splits)
        if distinct == n == parents.size:
            return False
        self._splits = splits
        self.generations += 1
        return True

    def at_lag(self, weights: Array, values: Array, lags: Any) -> tuple[Array, Array]:
        """The variance and the effective number of families for each row of ``values``, (q, n).

        ``lags`` is one lag for all rows, or one for each. Both results have shape (q,).
        """
        weights, values = self._checked(weights, values)
        listed = self._listed(lags, len(values))
        first = min(listed)
        table = self._table(weights, values, first, max(listed))
        if table.shape[1] == 1:
            return table[:-1, 0], table[-1].repeat(len(listed))
        columns = [lag - first for lag in listed]
        return table.take(columns, 1)[:-1].diagonal().copy(), table[-1].take(columns)

    def by_lag(self, weights: Array, values: Array, max_lag: int) -> tuple[Array, Array]:
        """The same for lags 0 to ``max_lag``, of shapes (q, max_lag + 1) and (max_lag + 1,)."""
        if max_lag < 0:
            raise PluginError(f"A lag must be at least 0, not {max_lag}.")
        table = self._table(*self._checked(weights, values), 0, max_lag)
        return table[:-1], table[-1]

    def lined_up(self, lags: Any, n_rows: int) -> tuple[Array, Array, Array | None]:
        """The splits, a lag for each row, and the order of the particles unless it is their own.

        In that order, a family ends after each particle whose split is above the lag.
        """
        if type(lags) is np.ndarray and lags.dtype == np.int64 and lags.shape == (n_rows,):
            listed = lags.tolist()
            if min(listed) >= 0 and max(listed) <= self.generations:
                return self._splits, lags.copy(), self._order
        return self._splits, np.array(self._listed(lags, n_rows), np.int64), self._order

    def _checked(self, weights: Array, values: Array) -> tuple[Array, Array]:
        weights, values = np.ascontiguousarray(weights, float), np.ascontiguousarray(values, float)
        if not (weights.shape == values.shape[1:] == self._splits.shape and values.size):
            raise PluginError(
                f"For {self._splits.size} particles, weights of shape {weights.shape} and values "
                f"of shape {values.shape} do not fit."
            )
        return weights, values

    def _listed(self, lags: Any, n_rows: int) -> list[int]:
        """One lag for each row, none of them before the first particles."""
        if not isinstance(lags, np.ndarray) and lags >= 0:
            return [min(lags, self.generations)] * n_rows
        listed = lags.tolist() if isinstance(lags, np.ndarray) else [lags] * n_rows
        if len(listed) != n_rows or min(listed) < 0:
            raise PluginError(f"{n_rows} row(s) of values need as many lags from 0, not {lags}.")
        return [min(lag, self.generations) for lag in listed]

    def _table(self, weights: Array, values: Array, first: int, last: int) -> Array:
        if self._order is not None:
            weights, values = take(weights, self._order), take(values, self._order)
        table = np.empty((len(values) + 1, last - first + 1))
        if not _family_squares(weights, values, self._splits, first, table):
            values = np.where(weights > 0, values, 0.0)  # a particle of zero weight may be NaN
            _family_squares(weights, values, self._splits, first, table)
        return table

    def get_state(self) -> dict[str, Any]:
        """All that it holds."""
        return {"generations": self.generations, "splits": self._splits, "order": self._order}

    def set_state(self, state: dict[str, Any]) -> None:
        """Undo `get_state`."""
        generations, splits, order = (state[key] for key in ("generations", "splits", "order"))
        if not (
            isinstance(generations, int | np.integer)
            and generations >= 0
            and _is_indices(splits)
            and splits.min() > 0
            and splits.max() == splits[-1] == kernels.UNRELATED
            and (order is None or (_is_indices(order) and _is_permutation(order, splits.size)))
        ):
            raise DataError("The saved state is damaged: its genealogy is not one.")
        self.generations, self._splits = int(generations), np.ascontiguousarray(splits, np.int32)
        self._order = None if order is None else np.ascontiguousarray(order, np.int32)


def _is_indices(array: Any) -> bool:
    return (
        isinstance(array, np.ndarray) and array.dtype.kind == "i" and array.ndim == 1 <= array.size
    )


def _is_permutation(order: Array, n: int) -> bool:
    return np.array_equal(np.sort(order), np.arange(n))
