"""Where to evaluate a profile: outwards from the peak, until it has fallen far enough.

Positions are on the box's logit scale.
"""

import math

import numpy as np

from smckit._api._maximize._box import FAR
from smckit._base._protocols import Array

_FIRST = (0.3, 0.6, 0.9, 1.2, 1.5)  # in half-widths of the interval that the curvature suggests
_EDGE = 8.0  # beyond this, the bound itself is next


def first_positions(peak: float, sd: float, cutoff: float) -> list[float]:
    """Points on both sides of the peak, whose standard error is thought to be ``sd``."""
    offsets = sd * math.sqrt(2 * max(cutoff, 1.0)) * np.array(_FIRST)
    return _snapped([peak, *(peak - offsets), *(peak + offsets)])


def more_positions(positions: Array, heights: Array, cutoff: float) -> list[float]:
    """Further points, for each side that has not yet fallen or has fallen too steeply."""
    cutoff, known = max(cutoff, 1.0), ~np.isnan(heights)
    places, falls = positions[known], np.nanmax(heights) - heights[known]
    top, wanted = falls.argmin(), list[float]()
    for sign, side in ((-1, slice(top, None, -1)), (1, slice(top, None))):
        z, fall = places[side], falls[side]
        if fall[-1] < 1.3 * cutoff + 0.3:
            if sign * z[-1] < FAR:
                reach = max(abs(z[-1] - z[0]), np.ptp(places) / 4) or 1.0
                base = z[-1] if sign * z[-1] > -_EDGE else -sign * _EDGE
                wanted += [base + sign * min(reach, 3) * share for share in (0.4, 0.9, 1.6)]
        elif ((fall > 0.2 * cutoff) & (fall < 2.5 * cutoff)).sum() < 3:
            last = np.flatnonzero(fall < cutoff)[-1]
            inner, outer = z[last : last + 2].clip(-_EDGE - 4, _EDGE + 4)
            wanted += [inner + share * (outer - inner) for share in (1 / 3, 2 / 3)]
    return [z for z in _snapped(wanted, _EDGE + 4) if not np.isclose(z, positions, 0, 1e-7).any()]


def _snapped(positions: list[float], edge: float = _EDGE) -> list[float]:
    span = np.ptp(positions) if positions else 0.0  # a narrow peak may lie very near a bound
    beyond = [abs(z) > FAR or (abs(z) > edge and span > 4) for z in positions]
    pairs = zip(positions, beyond, strict=True)
    return sorted({math.copysign(FAR, z) if far else float(z) for z, far in pairs})


def dips(heights: Array, errors: Array) -> list[int]:
    """Points well below something on each side, where the search may have missed its peak."""
    filled = np.nan_to_num(heights, nan=-np.inf, neginf=-np.inf)
    rim = np.minimum(np.maximum.accumulate(filled), np.maximum.accumulate(filled[::-1])[::-1])
    return np.flatnonzero(filled < rim - 0.3 - 4 * np.nan_to_num(errors)).tolist()
