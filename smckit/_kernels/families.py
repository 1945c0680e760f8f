"""Sums over families, on a genealogy held as one array.

Particles are lined up so that every family is a run. ``splits[i]`` is the number of generations
back to the common ancestor of particles i and i + 1, so at lag L a family ends wherever
``splits > L``. The last entry, and pairs with no common ancestor, hold `UNRELATED`.
"""

from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel
from smckit._kernels.scan import running_maximum
from smckit._kernels.weights import typical

UNRELATED = 2**30


@kernel("i4[:], i4[:], out i4[:]")
def descend(splits: Array, parents: Array, new_splits: Array) -> int:
    """The splits of the next generation, from its sorted parents.

    Returns the number of distinct parents, or -1 if they are not sorted.
    """
    n = parents.size
    falls = rises = 0
    for j in range(n - 1):
        falls += parents[j + 1] < parents[j]
        rises += parents[j + 1] > parents[j]
    if falls:
        return -1
    # Neighbours with different parents split at the deepest split between those parents. With
    # the latest parent in the high bits, a running maximum starts afresh at each parent.
    latest = np.zeros(splits.size, np.int32)
    for j in range(n):
        latest[np.uint32(parents[j])] = parents[j]
    running_maximum(latest)
    deepest = np.zeros(splits.size + 1, np.int64)
    for i in range(splits.size):
        deepest[i + 1] = (np.int64(latest[i]) << 32) | splits[i]
    running_maximum(deepest)
    for j in range(n - 1):
        new_splits[j] = deepest[np.uint32(parents[j + 1])]
    for j in range(n - 1):
        new_splits[j] = min(new_splits[j] * (parents[j + 1] != parents[j]) + 1, UNRELATED)
    new_splits[n - 1] = UNRELATED
    return rises + 1


@inline
def _sum_to_ends(
    weights: Array, x: Array, y: Array, centre: int, splits: Array, lag: int, outs: Any
) -> int:
    """Running sums of w, w (x - x[centre]) and w (y - y[centre]) at each family's end, from 0.

    An addition waits for the one before it, and three sums take no longer than one. Every particle
    writes to its family's slot, so there is no branch. Returns the number of families.
    """
    masses, x_sums, y_sums = outs
    masses[0] = x_sums[0] = y_sums[0] = mass = x_sum = y_sum = 0.0
    x_pivot, y_pivot, slot = x[centre], y[centre], np.uint64(1)
    for i in range(weights.size):
        weight = weights[i]
        mass += weight
        x_sum += weight * (x[i] - x_pivot)
        y_sum += weight * (y[i] - y_pivot)
        masses[slot], x_sums[slot], y_sums[slot] = mass, x_sum, y_sum
        slot += np.uint64(splits[i] > lag)
    return int(np.int64(slot)) - 1


@inline
def _centred(x: float, pivot: float, shift: float) -> float:
    return (x - pivot) - shift  # in this order, which a kernel's fast math need not keep


@kernel("f8[:], f8[:,:], i4[:], i8, out f8[:,:]")
def family_squares(
    weights: Array, values: Array, splits: Array, first_lag: int, out: Array
) -> bool:
    """Sums over families, in column k for the lag ``first_lag + k``. There is at least one row.

    Row r of ``out`` is Σ (family's sum of w (x_r - mean))², and the last is 1 / Σ (its weight)².
    Returns whether all the values were finite.
    """
    (q, n), n_lags = values.shape, out.shape[1]
    # Lag 0 needs no families, and they are half as many at lag 1.
    lag, column = min(max(first_lag, 1), UNRELATED - 1), int(first_lag == 0)
    sums, centre = np.empty((q + 1, n + 1)), typical(weights)
    masses, count, finite = sums[q], 0, True
    for row in range(0, q, 2):
        other = min(row + 1, q - 1)
        outs = masses, sums[row], sums[other]
        count = _sum_to_ends(weights, values[row], values[other], centre, splits, lag, outs)
    for row in range(q):
        x, pivot, line = values[row], values[row, centre], sums[row]
        shift = line[count] / masses[count]
        finite &= abs(shift) < np.inf
        for k in range(count + 1):
            line[k] -= shift * masses[k]
        if column:
            square = 0.0
            for i in range(n):
                term = weights[i] * _centred(x[i], pivot, shift)
                square += term * term
            out[row, 0] = square
    if column:
        square = 0.0
        for i in range(n):
            square += weights[i] * weights[i]
        out[q, 0] = 1.0 / square

    room = n * (n_lags > column + 1)
    depths, kept, slot = np.empty(room, np.int32), np.empty(room, np.uint32), np.uint64(0)
    for i in range(room):
        depths[slot] = splits[i]
        slot += np.uint64(splits[i] > lag)
    while column < n_lags:
        # The families stay as they are until the lag reaches their shallowest split.
        shallowest = np.int32(UNRELATED)
        for k in range(min(count, depths.size)):
            shallowest = min(shallowest, depths[k])
        until = n_lags if shallowest == UNRELATED else min(int(shallowest) - first_lag, n_lags)
        for row in range(q + 1):
            line, square = sums[row], 0.0
            for k in range(count):
                term = line[k + 1] - line[k]
                square += term * term
            out[row, column:until] = 1.0 / square if row == q else square * (count > 1)
        column = until
        if column < n_lags:
            slot = np.uint64(0)
            for k in range(count):
                depth = depths[k]
                depths[slot], kept[slot] = depth, k + 1
                slot += np.uint64(depth > shallowest)
            count = int(slot)
            for row in range(q + 1):
                line = sums[row]
                for k in range(count):
                    line[k + 1] = line[kept[k]]
    return finite
