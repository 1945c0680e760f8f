"""Sums over families, on a genealogy held as one array.

Particles are lined up so that every family is a run. ``splits[i]`` is the number of generations
back to the common ancestor of particles i and i + 1, so at lag L a family ends wherever
``splits > L``. The last entry, and pairs with no common ancestor, hold `UNRELATED`.
"""

import numpy as np

from smckit._kernels.compiler import inline, kernel
from smckit._kernels.weights import weighted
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
    childless = np.full(splits.size, -1, np.int32)
    for j in range(n):
        childless[np.uint32(parents[j])] = 0
    # The deepest split between each particle and the last one before it that has a child.
    deepest = np.empty(splits.size, np.int32)
    running = np.int32(0)
    for i in range(splits.size):
        deepest[i] = running
        running = max(np.int32(running & childless[i]), splits[i])
    for j in range(n - 1):
        split = deepest[np.uint32(parents[j + 1])] if parents[j + 1] != parents[j] else 0
        new_splits[j] = min(split + 1, UNRELATED)
    new_splits[n - 1] = UNRELATED
    return rises + 1


@inline
def _close_families(
    weights: Array, x: Array, mean: float, splits: Array, lag: int, sums: Array, masses: Array
) -> int:
    """Record the running sums of w (x - mean) and of w at the end of each family."""
    running = mass = 0.0
    slot = np.uint64(1)
    for i in range(x.size):
        running += weighted(weights[i], x[i] - mean)
        mass += weights[i]
        sums[slot], masses[slot] = running, mass
        slot += np.uint64(splits[i] > lag)
    return int(np.int64(slot)) - 1


@kernel("f8[:], f8[:,:], f8[:], i4[:], i8[:], out f8[:], out f8[:]")
def family_squares(
    weights: Array,
    values: Array,
    means: Array,
    splits: Array,
    lags: Array,
    variances: Array,
    families: Array,
) -> None:
    """For each row, Σ (family's sum of w (x - mean))² and 1 / Σ (family's weight)² at its lag."""
    sums, masses = np.empty(weights.size + 1), np.empty(weights.size + 1)
    sums[0] = masses[0] = 0.0
    for row in range(values.shape[0]):
        lag = min(lags[row], UNRELATED - 1)
        count = _close_families(weights, values[row], means[row], splits, lag, sums, masses)
        square = mass_square = 0.0
        for k in range(count):
            square += (sums[k + 1] - sums[k]) ** 2
            mass_square += (masses[k + 1] - masses[k]) ** 2
        variances[row] = square if count > 1 else 0.0
        families[row] = 1.0 / mass_square


@kernel("f8[:], f8[:,:], f8[:], i4[:], out f8[:,:], out f8[:]")
def squares_by_lag(
    weights: Array, values: Array, means: Array, splits: Array, variances: Array, families: Array
) -> None:
    """The same for every lag from 0, into ``variances[row, lag]`` and ``families[lag]``.

    Each lag looks only at the family ends that the one before it left.
    """
    n_rows, n = values.shape
    sums = np.empty((n_rows + 1, n + 1))
    sums[:, 0] = 0.0
    for row in range(n_rows):
        x, mean, line, masses = values[row], means[row], sums[row], sums[n_rows]
        running = mass = 0.0
        for i in range(n):
            running += weighted(weights[i], x[i] - mean)
            mass += weights[i]
            line[i + 1], masses[i + 1] = running, mass
    ends = splits.copy()
    count, lag = n, 0
    while lag < families.size:
        shallowest = np.int32(UNRELATED)
        for k in range(count):
            shallowest = min(shallowest, ends[k])
        until = min(int(shallowest), families.size)
        for row in range(n_rows + 1):
            line = sums[row]
            square = 0.0
            for k in range(count):
                square += (line[k + 1] - line[k]) ** 2
            if row == n_rows:
                families[lag:until] = 1.0 / square
            else:
                variances[row, lag:until] = square if count > 1 else 0.0
        lag = until
        if lag < families.size:
            for row in range(n_rows + 1):
                line = sums[row]
                slot = np.uint64(1)
                for k in range(count):
                    line[slot] = line[k + 1]
                    slot += np.uint64(ends[k] > lag)
            slot = np.uint64(0)
            for k in range(count):
                end = ends[k]
                ends[slot] = end
                slot += np.uint64(end > lag)
            count = int(slot)
