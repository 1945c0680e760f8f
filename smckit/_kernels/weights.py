"""Weighting particles, and sums over them. None uses BLAS, whose sums depend on its threads."""

import math

import numpy as np

from smckit._kernels.compiler import inline, kernel
from smckit._kernels.elementary import exp, from_bits, to_bits
from smckit._protocols import Array

_MAGNITUDE = 2**63 - 1


@inline
def _ordered(bits: int) -> int:
    """Map a float's bits to an integer of the same order, and back. Integer maxima vectorise."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


@kernel("f8[:], f8[:], out f8[:], out f8[:]")
def reweigh(
    old_log_weights: Array, gains: Array, log_weights: Array, weights: Array
) -> tuple[float, float]:
    """Multiply weights by ``exp(gains)`` and normalise them. A zero weight stays zero.

    Returns the log of the total before normalising, and the effective sample size. The former is
    minus infinity if every weight is zero, and NaN if a gain that counts is NaN or infinite.
    """
    top = _ordered(to_bits(-math.inf))
    invalid = 0
    for i in range(gains.size):
        old, gain = old_log_weights[i], gains[i]
        value = old if old == -math.inf else old + gain
        log_weights[i] = value
        top = max(top, _ordered(to_bits(value)))
        invalid += not value < math.inf
    largest = from_bits(_ordered(top))
    if invalid:
        return math.nan, 0.0
    if largest == -math.inf:
        return -math.inf, 0.0
    total = squares = 0.0
    for i in range(gains.size):
        weight = exp(log_weights[i] - largest)
        weights[i] = weight
        total += weight
        squares += weight * weight
    log_total, inverse = largest + math.log(total), 1.0 / total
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


def effective_size(weights: Array) -> float:
    """The effective sample size of normalised weights, 1 / Σ w²."""
    return 1.0 / sum_of_squares(np.ascontiguousarray(weights, np.float64))


@inline
def weighted(weight: float, value: float) -> float:
    """weight * value, where a zero weight hides a value that is not finite."""
    return weight * value if weight > 0.0 else 0.0


@kernel("f8[:], f8[:,:], out f8[:], out f8[:]")
def moments(weights: Array, values: Array, means: Array, sds: Array) -> bool:
    """Mean and standard deviation of each row of ``values``. Returns whether all are finite."""
    finite = True
    for row in range(values.shape[0]):
        x = values[row]
        rough = 0.0
        for i in range(x.size):
            rough += weighted(weights[i], x[i])
        shift = square = 0.0
        for i in range(x.size):
            deviation = x[i] - rough if weights[i] > 0.0 else 0.0
            shift += weights[i] * deviation
            square += weights[i] * deviation * deviation
        # A constant is off its rough mean by rounding alone, and must come out exact.
        variance = square - shift * shift
        means[row] = rough + shift
        sds[row] = 0.0 if variance <= 1e-9 * shift * shift else math.sqrt(variance)
        finite &= abs(rough) < math.inf
    return finite


@kernel("f8[:], f8[:], i4[:], out f8[:]")
def credit_families(weights: Array, baseline: Array, families: Array, credits: Array) -> None:
    """Add each particle's weight, less its baseline, to its family's credit."""
    for i in range(weights.size):
        credits[np.uint32(families[i])] += weights[i] - baseline[i]
