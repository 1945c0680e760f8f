"""Sums over families, on a genealogy held as one array.

Particles are lined up so that every family is a run. ``splits[i]`` is the number of generations
back to the common ancestor of particles i and i + 1, so at lag L a family ends wherever
``splits > L``. The last entry, and pairs with no common ancestor, hold `UNRELATED`.
"""

import numpy as np

from smckit._kernels.compiler import inline, kernel
from smckit._kernels.scan import running_maximum, running_sum
from smckit._kernels.weights import typical
from smckit._protocols import Array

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


@kernel("i4[:], i8, out i4[:]")
def family_ends(splits: Array, lag: int, ends: Array) -> int:
    """Write 0, then one past each family's last particle. Returns the number of families."""
    ends[0], lag = 0, min(lag, UNRELATED - 1)
    slot = np.uint64(1)
    for i in range(splits.size):
        ends[slot] = i + 1
        slot += np.uint64(splits[i] > lag)
    return int(np.int64(slot)) - 1


@inline
def _sum_to_ends(
    weights: Array, x: Array, pivot: float, ends: Array, running: Array, out: Array
) -> None:
    """The running sum of w (x - pivot) at each family's end."""
    terms = running[1:]
    for i in range(x.size):
        terms[i] = weights[i] * (x[i] - pivot if weights[i] > 0.0 else 0.0)
    running_sum(terms)
    for k in range(ends.size):
        out[k] = running[np.uint32(ends[k])]


@kernel("f8[:], f8[:,:], i4[:], i4[:], i8, out f8[:,:]")
def family_squares(
    weights: Array, values: Array, splits: Array, ends: Array, first_lag: int, out: Array
) -> None:
    """Sums over families, in column k for the lag ``first_lag + k``, whose ``ends`` are given.

    Row r of ``out`` is Σ (family's sum of w (x_r - mean))², and the last is 1 / Σ (its weight)².
    """
    q, n = values.shape
    running, sums = np.empty(n + 1), np.empty((q + 1, ends.size))
    running[0], centre, masses = 0.0, typical(weights), sums[q]
    for i in range(n):
        running[i + 1] = weights[i]
    running_sum(running[1:])
    for k in range(ends.size):
        masses[k] = running[np.uint32(ends[k])]
    for row in range(q):
        line = sums[row]
        _sum_to_ends(weights, values[row], values[row, centre], ends, running, line)
        shift = line[-1] / masses[-1]
        for k in range(ends.size):
            line[k] -= shift * masses[k]

    count, n_lags = ends.size - 1, out.shape[1]
    depths, kept = (
        np.empty(count * (n_lags > 1), np.int32),
        np.empty(count * (n_lags > 1), np.uint32),
    )
    for k in range(depths.size):
        depths[k] = splits[np.uint32(ends[k + 1] - 1)]
    column = 0
    while column < n_lags:
        # The families stay as they are until the lag reaches their shallowest split.
        shallowest = np.int32(UNRELATED)
        for k in range(min(count, depths.size)):
            shallowest = min(shallowest, depths[k])
        until = n_lags if shallowest == UNRELATED else min(int(shallowest) - first_lag, n_lags)
        for row in range(q + 1):
            line, square = sums[row], 0.0
            for k in range(count):
                square += (line[k + 1] - line[k]) ** 2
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


@kernel("f8[:,:], i8[:], i8, out f8[:,:]")
def pick_lags(table: Array, lags: Array, first_lag: int, out: Array) -> None:
    """From a table of `family_squares`, each row's variance and families at its own lag."""
    for row in range(lags.size):
        column = min(lags[row] - first_lag, table.shape[1] - 1)
        out[0, row], out[1, row] = table[row, column], table[-1, column]
