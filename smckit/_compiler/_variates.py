"""Draws that need a loop. Each uses the stream ``key``, and gives NaN for invalid parameters."""

import math
from typing import Any

import numba
import numpy as np

from smckit._kernels.random import random_bits, uniform

_FEW = 16.0  # below this mean, a count is found by walking up its distribution function
_LARGEST = 9e18  # NumPy's counts have 64 bits

_compiled = numba.njit(error_model="numpy")


@_compiled
def draw_gamma(key: Any, shape: float) -> float:
    """Gamma(shape, 1), by the rejection method of Marsaglia and Tsang (2000)."""
    if not 0.0 < shape < math.inf:
        return math.nan
    boost = uniform(key, np.int64(0)) ** (1.0 / shape) if shape < 1.0 else 1.0
    centre = shape + (shape < 1.0) - 1.0 / 3.0
    spread, counter = 1.0 / math.sqrt(9.0 * centre), np.int64(1)
    while True:
        # The polar method: with a point in the disc, z is normal.
        a, b = 2.0 * uniform(key, counter) - 1.0, 2.0 * uniform(key, counter + 1) - 1.0
        u, radius = uniform(key, counter + 2), a * a + b * b
        counter += 3
        if radius >= 1.0:
            continue
        z = a * math.sqrt(-2.0 * math.log(radius) / radius)
        root = 1.0 + spread * z
        cube = root * root * root
        if cube > 0.0 and (
            u < 1.0 - 0.0331 * z * z * z * z
            or math.log(u) < 0.5 * z * z + centre * (1.0 - cube + math.log(cube))
        ):
            return boost * centre * cube


@_compiled
def draw_binomial(key: Any, n: float, p: float) -> float:
    """How many of n uniforms lie below p. While that is many, one of their order is drawn."""
    if not (0.0 <= n < _LARGEST and 0.0 <= p <= 1.0):
        return math.nan
    count, sign, counter = 0.0, 1.0, np.int64(1)
    while True:
        if p > 0.5:
            count, sign, p = count + sign * n, -sign, 1.0 - p
        if n * p < _FEW:
            break
        rank = np.floor(n * p)
        below = draw_gamma(random_bits(key, counter), rank)
        point = below / (below + draw_gamma(random_bits(key, counter + 1), n + 1.0 - rank))
        counter += 2
        if point <= p:
            count, n, p = count + sign * rank, n - rank, (p - point) / (1.0 - point)
        else:
            n, p = rank - 1.0, p / point
    left, mass, odds = uniform(key, np.int64(0)), math.exp(n * math.log1p(-p)), p / (1.0 - p)
    k = 0.0
    while left > mass > 1e-18 * (k > _FEW) and k < n:
        left -= mass
        mass *= odds * (n - k) / (k + 1.0)
        k += 1.0
    return count + sign * k


@_compiled
def draw_poisson(key: Any, rate: float) -> float:
    """How many arrivals come before the time ``rate``. While that is many, one's time is drawn."""
    if not 0.0 <= rate < _LARGEST:
        return math.nan
    count, counter = 0.0, np.int64(1)
    while rate >= _FEW:
        rank = np.floor(rate - math.sqrt(rate))
        arrival = draw_gamma(random_bits(key, counter), rank)
        if arrival > rate:
            return count + draw_binomial(random_bits(key, counter + 1), rank - 1.0, rate / arrival)
        count, rate, counter = count + rank, rate - arrival, counter + 1
    left, mass, k = uniform(key, np.int64(0)), math.exp(-rate), 0.0
    while left > mass > 1e-18:
        left -= mass
        k += 1.0
        mass *= rate / k
    return count + k
