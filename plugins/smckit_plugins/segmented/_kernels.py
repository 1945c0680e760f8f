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


@kernel("i4[:], f8[:], f8[:,:], out f8[:,:]")
def add_deviations(families: Array, probabilities: Array, deviations: Array, sums: Array) -> None:
    """Add each path's probability × deviations to its family's row. ``deviations`` is (c, K)."""
    for k in range(families.size):
        row, probability = sums[np.uint32(families[k])], probabilities[k]
        for c in range(len(deviations)):
            row[c] += probability * deviations[c, k]


@kernel("i4[:], f8[:,:], f8[:,:], out f8[:,:]")
def extend_means(families: Array, deviations: Array, earlier: Array, out: Array) -> None:
    """Each path's row: the last columns of its family's row of ``earlier``, then its deviations."""
    width = out.shape[1] - len(deviations)
    for k in range(families.size):
        source, row, own = earlier[families[k], earlier.shape[1] - width :], out[k], out[k, width:]
        for c in range(width):
            row[c] = source[c]
        for c in range(len(deviations)):
            own[c] = deviations[c, k]


@kernel("f8[:,:], f8[:]")
def squares(table: Array, weights: Array) -> Array:
    """Σ_j weights[j] × table[j, c]², for each column c."""
    sums = np.zeros(table.shape[1])
    for j in range(weights.size):
        row = table[j]
        for c in range(sums.size):
            sums[c] += weights[j] * row[c] * row[c]
    return sums


@kernel("f8[:,:]")
def feature_variances(table: Array) -> Array:
    """The weighted variances of features, from rows of a probability, then that × the features."""
    variances = np.zeros(table.shape[1] - 1)
    for c in range(variances.size):
        mean = table[:, c + 1].sum()
        for j in range(len(table)):
            if table[j, 0] > 1e-300:
                gap = table[j, c + 1] / table[j, 0] - mean
                variances[c] += table[j, 0] * gap * gap
    return variances
