"""Weighting particles, and sums over them. None uses BLAS, whose sums depend on its threads."""

import math

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel, shared
from smckit._kernels.direct import Direct
from smckit._kernels.elementary import exp_of_weight


@kernel("f8[:], f8[:], out f8[:], out f8[:]")
def reweigh(
    old_log_weights: Array, gains: Array, log_weights: Array, weights: Array
) -> tuple[float, float]:
    """Multiply normalised weights by ``exp(gains)`` and normalise again. Zero stays zero.

    Returns the log of the total before normalising, and the effective sample size. The former is
    minus infinity if every weight is zero, and NaN if a gain that counts is NaN or infinite.
    """
    # The total is a predictive density, so it is seldom far enough from 1 to need a shift.
    shift = total = squares = 0.0
    for i in range(gains.size):
        old, gain = old_log_weights[i], gains[i]
        value = old if old == -math.inf else old + gain
        weight = exp_of_weight(value)
        log_weights[i], weights[i] = value, weight
        total += weight
        squares += weight * weight
    if not 1e-60 < total < 1e60:
        shift = math.nan if math.isnan(total) else log_weights.max()
        if not abs(shift) < math.inf:
            return -math.inf if shift < 0.0 else math.nan, 0.0
        total = squares = 0.0
        for i in range(gains.size):
            weight = exp_of_weight(log_weights[i] - shift)
            weights[i] = weight
            total += weight
            squares += weight * weight
    log_total, inverse = shift + math.log(total), 1.0 / total
    for i in range(gains.size):
        weights[i] *= inverse
        log_weights[i] -= log_total
    return log_total, total * total / squares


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
def typical(weights: Array) -> int:
    """The first particle with at least half the average of normalised weights.

    Its value is within √(2n) standard deviations of any mean, so sums about it do not cancel, and
    a constant comes out exact.
    """
    i, least = 0, 0.5 / weights.size
    while i < weights.size - 1 and weights[i] < least:
        i += 1
    return i


@shared
def write_moments(weights: Array, values: Array, row: int, means: Array, sds: Array) -> bool:
    """The body of `moments`."""
    finite, centre = True, typical(weights)
    for k in range(values.shape[0]):
        x, pivot = values[k], values[k, centre]
        shift = square = 0.0
        for i in range(x.size):
            deviation = x[i] - pivot if weights[i] > 0.0 else 0.0
            term = weights[i] * deviation
            shift += term
            square += term * deviation
        means[row, k] = pivot + shift
        sds[row, k] = math.sqrt(max(square - shift * shift, 0.0))
        finite &= abs(pivot + shift) < math.inf
    return finite


@kernel("f8[:], f8[:,:], i8, out f8[:,:], out f8[:,:]")
def moments(weights: Array, values: Array, row: int, means: Array, sds: Array) -> bool:
    """Write each quantity's mean and sd into this row. Returns whether the means are finite."""
    return write_moments(weights, values, row, means, sds)


@kernel("f8[:], f8[:], i4[:], out f8[:]")
def credit_families(weights: Array, baseline: Array, families: Array, credits: Array) -> None:
    """Add each particle's weight, less its baseline, to its family's credit."""
    for i in range(weights.size):
        credits[np.uint32(families[i])] += weights[i] - baseline[i]
