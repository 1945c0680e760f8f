"""Weighting particles, and sums over them. None uses BLAS, whose sums depend on its threads."""

import math

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel, shared
from smckit._kernels.direct import Direct
from smckit._kernels.elementary import exp_of_weight
from smckit._kernels.sums import sum_and_dot

_LEAST_GENERATION = 0.25


@inline
def _gained(old: float, log_total: float, log_potential: float) -> float:
    """In this order, so that normalising sooner changes no bit. Zero weight stays zero."""
    return old if old == -math.inf else (old - log_total) + log_potential


@shared
def add_potentials(
    old: Array, log_total: float, log_potentials: Array, log_weights: Array, weights: Array
) -> tuple[float, float]:
    """Normalise the ``old`` log weights and add to them. Returns the new Σ w and Σ w²."""
    for i in range(weights.size):
        value = _gained(old[i], log_total, log_potentials[i])
        log_weights[i], weights[i] = value, exp_of_weight(value)
    return sum_and_dot((weights, weights), weights.size)


@shared
def normaliser(
    total: float, squares: float, log_weights: Array, weights: Array
) -> tuple[float, float, float]:
    """From `add_potentials`' sums: log Σ w, the factor that normalises ``weights``, and the ESS.

    The first is minus infinity if every weight is zero, and NaN if one is NaN or infinite.
    """
    # The total is a predictive density, so it is seldom far enough from 1 to need a shift.
    shift = 0.0
    if not 1e-60 < total < 1e60:
        shift = total if math.isnan(total) else -math.inf
        for i in range(weights.size):
            shift = log_weights[i] if log_weights[i] > shift else shift
        if not abs(shift) < math.inf:
            return -math.inf if shift < 0.0 else math.nan, 1.0, 0.0
        for i in range(weights.size):
            weights[i] = exp_of_weight(log_weights[i] - shift)
        total, squares = sum_and_dot((weights, weights), weights.size)
    return shift + math.log(total), 1.0 / total, total * total / squares


@kernel("f8[:], f8[:], out f8[:], out f8[:]")
def reweigh(
    old: Array, log_potentials: Array, log_weights: Array, weights: Array
) -> tuple[float, float]:
    """Multiply normalised weights by the potentials, and normalise again.

    Returns the log of the normalising constant, as from `normaliser`, and the ESS.
    """
    total, squares = add_potentials(old, 0.0, log_potentials, log_weights, weights)
    log_total, factor, ess = normaliser(total, squares, log_weights, weights)
    for i in range(weights.size):
        weights[i] *= factor
        log_weights[i] -= log_total
    return log_total, ess


@inline
def generations_passed(n_before: int, ess_before: float, n_after: int, ess_after: float) -> float:
    """The fall in the weights' squared coefficient of variation, kept between 1/4 and 1."""
    return min(max(n_before / ess_before - n_after / ess_after, _LEAST_GENERATION), 1.0)


@kernel("f8[:]")
def sum_of_squares(x: Array) -> float:
    """Σ x²."""
    total = 0.0
    for i in range(x.size):
        total += x[i] * x[i]
    return total


_sum_of_squares = Direct(sum_of_squares)


def effective_size(weights: Array) -> float:
    """The effective sample size of normalised weights, 1 / Σ w²."""
    weights = np.ascontiguousarray(weights, float)
    return 1.0 / _sum_of_squares(weights if weights.ndim == 1 else weights.ravel())


@inline
def typical(weights: Array, factor: float = 1.0) -> int:
    """The first particle with at least half the average weight; ``factor`` normalises them.

    Its value is within √(2n) standard deviations of any mean, so sums about it do not cancel, and
    a constant comes out exact.
    """
    i, least = 0, 0.5 / weights.size
    while i < weights.size - 1 and weights[i] * factor < least:
        i += 1
    return i
