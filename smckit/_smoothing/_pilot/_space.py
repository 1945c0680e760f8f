"""Where a state can lie, as far as a model's transition and some of its draws tell."""

from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit.distributions._members import bounds

_LARGEST_EXPONENT = 600.0


class Space:
    """A box around the support, and a map from it to the whole real line for each component.

    Attributes
    ----------
    discrete, low, high : ndarray of shape (d,)
        An end that is unknown, or that moves with the previous state, is infinite.
    known, fixed : bool
        Whether the transition states its support, and whether that is the box for every parent.
    lumpy : bool
        Whether some component has atoms that are not whole numbers.
    """

    def __init__(self, law: Any, draws: Array) -> None:
        self._flat, self._dtype = draws.ndim == 1, draws.dtype
        table = np.atleast_2d(draws)
        self.discrete = (table == np.rint(table)).all(axis=1)
        ties = (np.diff(np.sort(table[~self.discrete])) == 0).sum(axis=1)
        self.lumpy = bool((ties > 0.02 * table.shape[1]).any())
        ends = bounds(law, draws)
        self.known = self.fixed = ends is not None
        self.low, self.high = np.full(len(table), -np.inf), np.full(len(table), np.inf)
        for end, each in zip((self.low, self.high), ends or (), strict=False):
            each = each.reshape(table.shape)
            steady = (each == each[:, :1]).all(axis=1)
            end[steady] = each[steady, 0]
            self.fixed &= bool(steady.all())
        limited = np.isfinite(self.low) | np.isfinite(self.high)
        self._bounded = np.flatnonzero(limited & ~self.discrete).tolist()

    def unbounded(self, x: Array) -> tuple[Array, Array]:
        """``x`` on the real line, as (d, n), and log |dz/dx|, which is −inf outside the box."""
        z, log_slope = np.array(x, np.float64, ndmin=2), np.zeros(1)
        for k in self._bounded:
            gaps = [(1, z[k] - self.low[k]), (-1, self.high[k] - z[k])]
            gaps = [(sign, gap) for sign, gap in gaps if np.isfinite(gap).all()]
            inside = np.logical_and.reduce([gap >= 0 for _, gap in gaps])
            logs = [(sign, np.log(gap.clip(np.exp(-_LARGEST_EXPONENT)))) for sign, gap in gaps]
            z[k] = sum(sign * log for sign, log in logs)
            span = np.log(self.high[k] - self.low[k]) if len(gaps) == 2 else 0.0
            log_slope = log_slope + np.where(inside, span - sum(log for _, log in logs), -np.inf)
        return z, log_slope

    def bounded(self, z: Array) -> Array:
        """Undo `unbounded`, in the state's own shape and type."""
        x = z.copy()
        for k in self._bounded:
            low, high = self.low[k], self.high[k]
            ratio = np.exp(z[k].clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
            if np.isinf(low):
                x[k] = high - 1 / ratio
            else:
                x[k] = low + (ratio if np.isinf(high) else (high - low) * (ratio / (1 + ratio)))
            x[k] = x[k].clip(np.nextafter(low, high), np.nextafter(high, low))
        if self.discrete.any():
            whole = self.discrete
            x[whole] = np.rint(x[whole]).clip(self.low[whole, None], self.high[whole, None])
        return (x[0] if self._flat else x).astype(self._dtype, copy=False)
