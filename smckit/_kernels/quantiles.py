"""Weighted quantiles and their standard errors. ``order`` sorts each row of ``values``."""

import math

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel

_Z = 1.96


@inline
def _distribution(weights: Array, x: Array, order: Array, atoms: Array, below: Array) -> int:
    """The distinct values that have weight, and the weight at or below each. Returns how many."""
    count, total = 0, 0.0
    for i in order:
        if weights[i] > 0.0:
            total += weights[i]
            if count == 0 or x[i] != atoms[count - 1]:
                count += 1
            atoms[count - 1], below[count - 1] = x[i], total
    return count


@inline
def _place(below: Array, count: int, probability: float) -> int:
    """The first atom with at least this share of the weight at or below it."""
    low, high, wanted = 0, count - 1, probability * below[count - 1]
    while low < high and probability < 1.0:
        middle = (low + high) // 2
        if below[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return high


@kernel("f8[:], f8[:,:], i8[:,:], f8[:], out f8[:,:,:]")
def read_quantiles(
    weights: Array, values: Array, order: Array, probabilities: Array, out: Array
) -> None:
    """Write the quantiles to ``out[0]``, thresholds to ``out[1]``, and their weights to ``out[2]``.

    A threshold is the quantile or the value before it, whichever has a weight at or below it that
    is nearer to the probability; but it leaves weight on both sides if any value does.
    """
    atoms, below = np.empty(weights.size), np.empty(weights.size)
    for k in range(len(values)):
        count = _distribution(weights, values[k], order[k], atoms, below)
        for j in range(probabilities.size):
            place = _place(below, count, probabilities[j])
            out[0, k, j] = atoms[place]
            if place and (
                place == count - 1 or below[place - 1] + below[place] > 2 * probabilities[j]
            ):
                place -= 1
            out[1, k, j], out[2, k, j] = atoms[place], below[place] / below[count - 1]


@kernel("f8[:], f8[:,:], i8[:,:], f8[:], out f8[:,:]")
def quantile_errors(
    weights: Array, values: Array, order: Array, probabilities: Array, errors: Array
) -> None:
    """Turn the standard errors of the weights below the quantiles into those of the quantiles.

    The interval of 1.96 errors about the probability goes through the quantile function. It always
    reaches the values next to the quantile that it touches, so a count that might be one off has an
    error of 1 / 1.96. The error is NaN if less than one particle in n lies beyond the quantile.
    """
    atoms, below = np.empty(weights.size), np.empty(weights.size)
    for k in range(len(values)):
        count = _distribution(weights, values[k], order[k], atoms, below)
        for j in range(probabilities.size):
            p, error = probabilities[j], errors[k, j]
            if not (min(p, 1.0 - p) * weights.size >= 1.0 and error < math.inf):
                errors[k, j] = math.nan
                continue
            start, stop = max(p - _Z * error, 0.0), min(p + _Z * error, 1.0)
            low, high = _place(below, count, start), _place(below, count, stop)
            place, gap = _place(below, count, p), 0.0
            if low < place:
                gap = atoms[place] - atoms[place - 1]
            if place < high:
                gap = max(gap, atoms[place + 1] - atoms[place])
            slope = (atoms[high] - atoms[low]) / (stop - start) if low < high else 0.0
            errors[k, j] = max(slope * error, gap / _Z * (1 + 1e-9))
