"""Sums over families."""

import numpy as np

from smckit.extend import Array, kernel


@kernel("i4[:], f8[:,:], i8, out f8[:,:]")
def add_to_families(families: Array, table: Array, first: int, sums: Array) -> None:
    """Add each row of ``table`` to its family's row of ``sums``, from the column ``first``."""
    for k in range(families.size):
        row = sums[np.uint32(families[k]), first:]
        for c in range(table.shape[1]):
            row[c] += table[k, c]


@kernel("i4[:], f8[:], f8[:,:], f8[:], out f8[:,:]")
def add_deviations(
    families: Array, probabilities: Array, values: Array, means: Array, sums: Array
) -> None:
    """Add each path's probability × (values − means) to its family's row. ``values`` is (c, K)."""
    for k in range(families.size):
        if probabilities[k] > 0.0:
            row = sums[families[k]]
            for c in range(means.size):
                row[c] += probabilities[k] * (values[c, k] - means[c])


@kernel("i4[:], f8[:], f8[:,:], f8[:], f8[:,:], out f8[:,:]")
def extend_means(
    families: Array, probabilities: Array, values: Array, means: Array, earlier: Array, out: Array
) -> None:
    """Each path's row: the last columns of its family's row of ``earlier``, then values − means."""
    width = out.shape[1] - means.size
    for k in range(families.size):
        source, row, own = earlier[families[k], earlier.shape[1] - width :], out[k], out[k, width:]
        for c in range(width):
            row[c] = source[c]
        for c in range(means.size):
            own[c] = values[c, k] - means[c] if probabilities[k] > 0.0 else 0.0


@kernel("f8[:,:], f8[:]")
def squares(table: Array, weights: Array) -> Array:
    """Σ_j weights[j] × table[j, c]², for each column c."""
    sums = np.zeros(table.shape[1])
    for j in range(weights.size):
        row = table[j]
        for c in range(sums.size):
            sums[c] += weights[j] * row[c] * row[c]
    return sums
