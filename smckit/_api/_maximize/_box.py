"""The box that a search stays in, and the map from the whole real line into it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from smckit._api._fit._unknowns import Unknowns
from smckit._base._errors import OptionError
from smckit._base._protocols import Array
from smckit._evaluate._transforms import to_line

FAR = 20.0  # a position as good as a bound, to nine digits
_WIDE = 10.0  # a positive range whose ends are this many times apart is searched in logarithms
_EXAMPLE = 'bounds={"beta": (0.1, 10)}'


class Box:
    """A value's *share* runs from 0 to 1 across its range, and its position is the logit of that.

    Attributes
    ----------
    low, high : ndarray of shape (p,)
    logarithmic : boolean ndarray of shape (p,)
        Where the share goes by the value's logarithm.
    """

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        self.logarithmic = (low > 0) & (high >= _WIDE * low)
        self._ends = self._warped(low), self._warped(high)

    def __getitem__(self, numbers: Any) -> "Box":
        return Box(self.low[numbers], self.high[numbers])

    def values(self, points: Array) -> Array:
        """The values at a point, (p,), or at n of them, (p, n)."""
        low, high = (end.reshape(-1, *[1] * (points.ndim - 1)) for end in self._ends)
        values = (-points).clip(-FAR, FAR)  # in place from here: a swarm asks at most rows
        np.exp(values, out=values)
        values += 1
        np.divide(high - low, values, out=values)
        values += low
        for k in np.flatnonzero(self.logarithmic):
            values[k] = np.exp(values[k])
        return values

    def points(self, values: Array) -> Array:
        """The inverse of `values`; not finite on or beyond a bound."""
        return to_line(self._warped(values.T), *self._ends).T

    def shares(self, values: Array) -> Array:
        """How far across the box these values, (..., p), lie."""
        return (self._warped(values) - self._ends[0]) / (self._ends[1] - self._ends[0])

    def at_shares(self, shares: Array) -> Array:
        """The inverse of `shares`."""
        warped = self._ends[0] + shares * (self._ends[1] - self._ends[0])
        return np.where(self.logarithmic, np.exp(warped * self.logarithmic), warped)

    def _warped(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.logarithmic, np.log(values), values)


def bound_names(bounds: Any) -> list[Any]:
    """The names that have bounds."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise OptionError(f"bounds must map parameters to (low, high), as in {_EXAMPLE}.")
    return list(bounds)


def read_box(bounds: Mapping[str, Any], unknowns: Unknowns) -> Box:
    """The box of all the unknowns. An array's ends are numbers, or arrays of its shape."""
    ends = np.full((2, len(unknowns.places)), math.nan)
    for name, given in bounds.items():
        indices = unknowns.indices[name]
        try:
            low, high = (np.broadcast_to(np.asarray(end, float), indices.shape) for end in given)
        except (TypeError, ValueError):
            each = f", each a number or of shape {indices.shape}" * bool(indices.shape)
            raise OptionError(
                f"The bounds of {name!r} must be a pair (low, high){each}; got {given!r:.60}."
            ) from None
        if isinstance(given, str | Mapping | set) or not np.isfinite([low, high]).all():
            raise OptionError(
                f"The bounds of {name!r} must be two finite numbers, since the search starts all "
                f"over the box; got {given!r:.60}. A generous range will do."
            )
        if not (low < high).all():
            raise OptionError(
                f"The box is empty: the bounds of {name!r} are {given!r:.60}, and low must be "
                "below high. To hold a parameter fixed, set it in the model and leave it out."
            )
        ends[:, indices] = low, high
    return Box(*ends)
