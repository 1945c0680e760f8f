"""Draws and densities of normal laws. A parameter of size 1 stands for every particle."""

import math
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel
from smckit._kernels.elementary import log, log_of_normal
from smckit._kernels.random import fill_normal, fill_shifted_normal, make_key, random_bits

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_TILE = 512  # particles at a time, so that all the components stay in the first-level cache


@inline
def normal_log_density(residual: float, scale: float) -> float:
    """The log density of N(0, scale²); NaN for a negative scale."""
    z = residual / scale
    value = -0.5 * z * z - log(scale) - LOG_SQRT_2PI
    return -math.inf if (scale == 0.0) & (abs(z) == math.inf) else value


@inline
def _scale_and_shift(loc: Array, scale: float, out: Array) -> None:
    if loc.size == 1:
        shift = loc[0]
        for i in range(out.size):
            out[i] = shift + scale * out[i]
    else:
        for i in range(out.size):
            out[i] = loc[i] + scale * out[i]


@inline
def _subtract(value: Array, loc: Array, out: Array) -> None:
    if value.size == 1 and loc.size == 1:
        out[:] = value[0] - loc[0]
    elif value.size == 1:
        first = value[0]
        for i in range(out.size):
            out[i] = first - loc[i]
    elif loc.size == 1:
        first = loc[0]
        for i in range(out.size):
            out[i] = value[i] - first
    else:
        for i in range(out.size):
            out[i] = value[i] - loc[i]


@inline
def _add_multiple(factor: float, source: Array, out: Array) -> None:
    if factor != 0.0:
        for i in range(out.size):
            out[i] += factor * source[i]


@inline
def _is_extreme(x: float) -> Any:
    return np.int64(not (x > 1e-300) & (x < 1e300))


@inline
def _tile(row: Array, start: int) -> Array:
    return row[:] if row.size == 1 else row[start : start + _TILE]


@kernel("f8, f8[:], f8[:], out f8[:]")
def sample_normal(seed: float, loc: Array, scale: Array, out: Array) -> None:
    """``loc + scale * z``; NaN where the scale is negative."""
    if scale.size == 1 and loc.size > 1 and scale[0] >= 0.0:
        fill_shifted_normal(make_key(seed), loc, scale[0], out)
        return
    fill_normal(make_key(seed), out)
    if scale.size == 1:
        _scale_and_shift(loc, scale[0] if scale[0] >= 0.0 else math.nan, out)
    else:
        for i in range(out.size):
            out[i] *= scale[i] if scale[i] >= 0.0 else math.nan
        _scale_and_shift(loc, 1.0, out)


@inline
def _logpdf(value: Array, loc: Array, scale: Array, out: Array) -> None:
    if scale.size > 1:
        # The quick logarithm, in a pass of its own. An extreme scale spoils it, and is rare.
        for i in range(out.size):
            out[i] = log_of_normal(scale[i], 0.0)
        extreme = 0
        if value.size == 1 and loc.size == 1:
            residual = value[0] - loc[0]
            for i in range(out.size):
                z = residual / scale[i]
                out[i] = -0.5 * z * z - out[i] - LOG_SQRT_2PI
                extreme |= _is_extreme(scale[i])
        else:
            residuals = np.empty(out.size)
            _subtract(value, loc, residuals)
            for i in range(out.size):
                z = residuals[i] / scale[i]
                out[i] = -0.5 * z * z - out[i] - LOG_SQRT_2PI
                extreme |= _is_extreme(scale[i])
        if not extreme:
            return
    _subtract(value, loc, out)
    if scale.size > 1:
        for i in range(out.size):
            out[i] = normal_log_density(out[i], scale[i])
    elif scale[0] > 1e-300:
        inverse, peak = 1.0 / scale[0], normal_log_density(0.0, scale[0])
        for i in range(out.size):
            z = out[i] * inverse
            out[i] = peak - 0.5 * z * z
    else:
        for i in range(out.size):
            out[i] = normal_log_density(out[i], scale[0])


@kernel("f8[:], f8[:], f8[:], out f8[:]")
def normal_logpdf(value: Array, loc: Array, scale: Array, out: Array) -> None:
    """The log density of N(loc, scale²) at ``value``."""
    _logpdf(value, loc, scale, out)


@kernel("f8, f8[:], f8[:], out f8[:]")
def normal_logpdf_at(value: float, loc: Array, scale: Array, out: Array) -> None:
    """The same at one number."""
    _logpdf(np.full(1, value), loc, scale, out)


@kernel("f8, f8[:,:], f8[:,:], out f8[:,:]")
def sample_multivariate(seed: float, mean: Array, factor: Array, out: Array) -> None:
    """``mean + factor @ z``, for a lower-triangular factor."""
    key = make_key(seed)
    d, n = out.shape
    for start in range(0, n, _TILE):
        for row in range(d):
            fill_normal(random_bits(key, start * d + row), out[row, start : start + _TILE])
        for row in range(d - 1, -1, -1):
            target = out[row, start : start + _TILE]
            _scale_and_shift(_tile(mean[row], start), factor[row, row], target)
            for column in range(row):
                _add_multiple(factor[row, column], out[column, start : start + _TILE], target)


@kernel("f8[:,:], f8[:,:], f8[:,:], out f8[:]")
def multivariate_logpdf(value: Array, mean: Array, factor: Array, out: Array) -> None:
    """The log density of N(mean, factor @ factor.T), for a lower-triangular factor."""
    d = factor.shape[0]
    peak = 0.0
    for row in range(d):
        peak += normal_log_density(0.0, factor[row, row])
    whitened = np.empty((d, _TILE))
    for start in range(0, out.size, _TILE):
        target = out[start : start + _TILE]
        target[:] = peak
        for row in range(d):
            z = whitened[row, : target.size]
            _subtract(_tile(value[row], start), _tile(mean[row], start), z)
            for column in range(row):
                _add_multiple(-factor[row, column], whitened[column], z)
            inverse = 1.0 / factor[row, row]
            for i in range(z.size):
                z[i] *= inverse
                target[i] -= 0.5 * z[i] * z[i]
