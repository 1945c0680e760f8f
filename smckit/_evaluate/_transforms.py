"""The map between an interval and the whole real line, for parameters and states alike."""

from typing import Any

import numpy as np

from smckit._base._protocols import Array

_LARGEST_EXPONENT = 700.0


def to_line(values: Any, low: Any, high: Any) -> Array:
    """The *positions* of values that lie between ``low`` and ``high``; all three broadcast.

    A position is the value itself, the logarithm of its distance from a single bound, or the logit
    of its place between two. It rises with the value, is infinite on a bound and NaN beyond one.
    """
    values = np.asarray(values, np.float64)
    floor, ceiling = np.isfinite(low), np.isfinite(high)
    with np.errstate(all="ignore"):
        above = np.where(floor, np.log(values - low), 0.0)
        below = np.where(ceiling, np.log(high - values), 0.0)
        return np.where(floor | ceiling, above - below, values)


def from_line(positions: Any, low: Any, high: Any) -> Array:
    """Undo `to_line`. Far out, a value may round onto its bound."""
    z = np.asarray(positions, np.float64)
    floor, ceiling = np.isfinite(low), np.isfinite(high)
    with np.errstate(all="ignore"):
        if (floor & ceiling & (abs(high) >= abs(low))).all():  # the lower end has the most digits
            return np.minimum(low + (high - low) / (1 + np.exp(-z)), high)
        odds = np.exp(-abs(z))  # from the nearer end, which keeps the digits
        distance = (high - low) * odds / (1 + odds)
        between = np.where(z < 0, low + distance, high - distance)
        grown = np.exp(np.minimum(np.where(floor, z, -z), _LARGEST_EXPONENT))
        beside = np.where(floor, low + grown, np.where(ceiling, high - grown, z))
        return np.where(floor & ceiling, between, beside)


def log_slope(positions: Any, low: Any, high: Any) -> Array:
    """log |d value / d position| of `from_line`."""
    z = np.asarray(positions, np.float64)
    floor, ceiling = np.isfinite(low), np.isfinite(high)
    with np.errstate(all="ignore"):
        between = np.log(high - low) - abs(z) - 2 * np.log1p(np.exp(-abs(z)))
    return np.where(floor, np.where(ceiling, between, z), np.where(ceiling, -z, 0.0))
