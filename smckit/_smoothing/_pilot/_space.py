"""Where a state can lie, as far as a model's transition and some of its draws tell."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._evaluate._transforms import from_line, log_slope, to_line
from smckit._smoothing._circles import Circle
from smckit.distributions._members import bounds

_FURTHEST = 600.0  # along the line, for a value on a bound


class Space:
    """A box around the support, and a map from it to the whole real line for each component.

    A circle is cut opposite the draws, which leaves an interval.

    Attributes
    ----------
    discrete, low, high : ndarray of shape (d,)
        An end that is unknown, or that moves with the previous state, is infinite.
    known, fixed : bool
        Whether the transition states its support, and whether that is the box for every parent.
    has_atoms : bool
        Whether some component has atoms that are not whole numbers.
    plain : bool
        Whether every component is continuous and unbounded.
    """

    def __init__(self, law: Any, draws: Array, circles: Sequence[Circle] = ()) -> None:
        self._flat, self._dtype, self._circles = draws.ndim == 1, draws.dtype, circles
        table = np.atleast_2d(draws)
        self.discrete = (table == np.rint(table)).all(axis=1)
        ordered = np.sort(table[~self.discrete])
        ties = (ordered[:, 1:] == ordered[:, :-1]).sum(axis=1)
        self.has_atoms = bool((ties > 0.02 * table.shape[1]).any())
        ends = bounds(law, draws)
        self.known = ends is not None
        self.low, self.high = np.full(len(table), -np.inf), np.full(len(table), np.inf)
        fixed = np.full(len(table), self.known)
        for end, each in zip((self.low, self.high), ends or (), strict=False):
            each = each.reshape(table.shape)
            steady = (each == each[:, :1]).all(axis=1)
            end[steady] = each[steady, 0]
            fixed &= steady
        for row, period, _, _ in circles:
            turns = (table[row] - table[row, 0]) * (2j * math.pi / period)
            centre = table[row, 0] + np.angle(np.exp(turns).sum()) * period / (2 * math.pi)
            self.low[row], self.high[row] = centre - period / 2, centre + period / 2
            fixed[row] = True
        self.fixed = bool(fixed.all())
        limited = np.isfinite(self.low) | np.isfinite(self.high)
        self._bounded = (limited & ~self.discrete).nonzero()[0].tolist()
        self.whole_rows: list[int] = self.discrete.nonzero()[0].tolist()
        self.plain = not (self._bounded or self.whole_rows)

    def unbounded(self, x: Array) -> tuple[Array, Any]:
        """``x`` on the real line, as (d, n), and log |dz/dx|, which is −inf outside the box."""
        if not self._bounded:
            return np.atleast_2d(np.asarray(x, np.float64)), 0.0
        z, slopes = np.array(x, np.float64, ndmin=2), np.zeros(1)
        for row, period, _, _ in self._circles:
            z[row] = (self.low[row] + (z[row] - self.low[row]) % period).clip(max=self.high[row])
        for k in self._bounded:
            low, high = self.low[k], self.high[k]
            inside = (low <= z[k]) & (z[k] <= high)
            z[k] = to_line(z[k].clip(low, high), low, high).clip(-_FURTHEST, _FURTHEST)
            slopes = slopes + np.where(inside, -log_slope(z[k], low, high), -np.inf)
        return z, slopes

    def bounded(self, z: Array) -> Array:
        """Undo `unbounded`, in the state's own shape and type."""
        x = z if self.plain else z.copy()
        for k in self._bounded:
            low, high = self.low[k], self.high[k]
            x[k] = from_line(z[k].clip(-_FURTHEST, _FURTHEST), low, high)
            x[k] = x[k].clip(np.nextafter(low, high), np.nextafter(high, low))
        for row, period, start, _ in self._circles:
            if start is not None:
                x[row] = start + (x[row] - start) % period
        for k in self.whole_rows:
            x[k] = np.rint(x[k]).clip(self.low[k], self.high[k])
        return (x[0] if self._flat else x).astype(self._dtype, copy=False)
