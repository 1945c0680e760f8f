"""A confidence interval from a noisy profile.

Ionides, Bretó, Park, Smith and King (2017), "Monte Carlo profile confidence intervals for dynamic
systems": smooth the profile, and widen the usual cutoff by the Monte Carlo error of where its peak
lies. The paper smooths by local regression with a span that the user sets. Here each point has a
known error, so a smoothing spline sets its own stiffness.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from smckit._base._protocols import Array

_DEEPEST = 4.0  # cutoffs below the top, beyond which a point does not shape the curve
_FINE = 2001


class Interval(NamedTuple):
    """An end that the profile does not reach is NaN. ``smoothed`` is the curve at the points."""

    estimate: float
    lower: float
    upper: float
    cutoff: float
    smoothed: Array


def plain_cutoff(level: float) -> float:
    """How far an exact profile falls at the ends of its interval."""
    from scipy.special import ndtri

    return float(ndtri((1 + level) / 2)) ** 2 / 2


def interval(
    values: Array, heights: Array, errors: Array, level: float, ends: tuple[float, float]
) -> Interval:
    """From log-likelihoods, NaN where unknown, at rising values that lie within ``ends``."""
    cutoff, known = plain_cutoff(level), ~np.isnan(heights)
    high = np.flatnonzero(heights > np.nanmax(heights) - _DEEPEST * max(cutoff, 1.0))
    near = high[0] <= np.arange(values.size)
    near &= (np.arange(values.size) <= high[-1]) & np.isfinite(heights)
    grid, curve = values[near], heights[near]
    if grid.size >= 5:
        grid, curve, inflation = _smooth(grid, curve, errors[near], ends, cutoff)
        cutoff *= inflation
    smoothed = np.where(near, np.interp(values, grid, curve), heights)
    # Far points join as they are, so that an end is found even where the profile falls steeply.
    far = known & ~near
    order = np.argsort(grid := np.r_[grid, values[far]])
    grid, curve = grid[order], np.r_[curve, heights[far]][order]
    inside = np.flatnonzero(curve >= (line := curve.max() - cutoff))
    lower = _crossing(grid, curve, line, inside[0], inside[0] - 1)
    upper = _crossing(grid, curve, line, inside[-1], inside[-1] + 1)
    return Interval(float(grid[curve.argmax()]), lower, upper, cutoff, smoothed)


def _crossing(grid: Array, curve: Array, line: float, inner: int, outer: int) -> float:
    if not 0 <= outer < grid.size:
        return math.nan
    share = (curve[inner] - line) / (curve[inner] - curve[outer]) if curve[outer] > -np.inf else 0.5
    return float(grid[inner] + share * (grid[outer] - grid[inner]))


def _smooth(
    values: Array, heights: Array, errors: Array, ends: tuple[float, float], cutoff: float
) -> tuple[Array, Array, float]:
    """A fine grid, the curve on it, and the factor by which Monte Carlo error widens the cutoff."""
    from scipy.interpolate import UnivariateSpline

    top, count = heights.max(), values.size
    fine = np.union1d(np.linspace(values[0], values[-1], _FINE), values)
    errors = np.hypot(np.nan_to_num(errors), 0.002)
    places = np.searchsorted(fine, values)
    scales = [(s - s[0]) / (s[-1] - s[0]) for s in _scales(fine, ends)]
    scale = min(scales, key=lambda s: _misfit(s[places], heights - top, errors, 3))
    x = scale[places]
    if count >= 8 and np.median(errors) > 0.003:  # each maximisation adds an error of its own
        errors = errors * max(1, math.sqrt(_misfit(x, heights - top, errors, 5) / (count - 6)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the sum of squares is not exactly the one asked for
        spline = UnivariateSpline(x, heights - top, 1 / errors, s=count)
    close = spline(x) > spline(x).max() - 2.5 * max(cutoff, 1.0)
    return fine, top + spline(scale), _inflation(x[close], heights[close] - top, errors[close])


def _scales(values: Array, ends: tuple[float, float]) -> list[Array]:
    """Scales on which a profile may be near a parabola."""
    pad = (values[-1] - values[0]) / 20
    above, below = np.log(values - ends[0] + pad), -np.log(ends[1] - values + pad)
    logs = [np.log(values)] if values[0] > 1e-4 * values[-1] > 0 else []
    return [values, above, below, above + below, *logs]


def _misfit(x: Array, y: Array, errors: Array, degree: int) -> float:
    terms = np.vander(2 * x - 1, degree + 1) / errors[:, None]
    return float(np.square(terms @ np.linalg.lstsq(terms, y / errors)[0] - y / errors).sum())


def _inflation(x: Array, y: Array, errors: Array) -> float:
    """1 + (Monte Carlo variance of the peak's place) / (its statistical variance)."""
    if x.size < 4:
        return 1.0
    terms = np.column_stack([-x * x, x, np.ones(x.size)]) / errors[:, None]
    covariance = np.linalg.pinv(terms.T @ terms)
    a, b, _ = covariance @ (terms.T @ (y / errors))
    if not (a > 0 and x[0] < b / (2 * a) < x[-1]):  # a peak at an end does not move
        return 1.0
    gradient = np.array([-b / a, 1, 0]) / (2 * a)
    return float(1 + 2 * a * (gradient @ covariance @ gradient))
