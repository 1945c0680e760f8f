"""Sums over pairs of particles. Row j lists the predecessors of start j, with their shares."""

import math

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import kernel
from smckit._kernels.elementary import exp


@kernel("f8[:,:], out f4[:,:], out f8[:]")
def normalise_rows(log_terms: Array, shares: Array, log_totals: Array) -> None:
    """Each term's share of its row, and the log of each row's total. An empty row has no shares."""
    terms, width = np.empty_like(log_terms), log_terms.shape[1]
    for j in range(log_totals.size):
        top = -1e300
        for r in range(width):
            top = log_terms[j, r] if log_terms[j, r] > top else top
        for r in range(width):
            terms[j, r] = log_terms[j, r] - top
        log_totals[j] = top
    flat = terms.reshape(-1)
    for i in range(flat.size):
        flat[i] = exp(flat[i])
    for j in range(log_totals.size):
        total = 0.0
        for r in range(width):
            total += terms[j, r]
        scale = 1.0 / total if total > 0.0 else 0.0
        for r in range(width):
            shares[j, r] = terms[j, r] * scale
        log_totals[j] += math.log(total)


@kernel("i4[:,:], f4[:,:], f8[:], out f4[:,:], out f8[:], out f8[:]")
def reweigh_rows(
    predecessors: Array, shares: Array, ratios: Array, new: Array, totals: Array, squares: Array
) -> None:
    """Shares × their predecessors' ratios: normalised, with each row's total and Σ new²."""
    terms = np.empty(shares.shape[1])
    for j in range(shares.shape[0]):
        total, square = 0.0, 0.0
        for r in range(terms.size):
            terms[r] = shares[j, r] * ratios[np.uint32(predecessors[j, r])]
        for r in range(terms.size):
            total += terms[r]
        scale = 1.0 / total if total > 1e-300 else 0.0
        for r in range(terms.size):
            new[j, r] = terms[r] = terms[r] * scale
        for r in range(terms.size):
            square += terms[r] * terms[r]
        totals[j], squares[j] = total if scale else 0.0, square


@kernel("i4[:,:], f4[:,:], f8[:,:], out f8[:,:]")
def average_rows(predecessors: Array, shares: Array, values: Array, out: Array) -> None:
    """Add to ``out[j]`` the mean of its predecessors' ``values``."""
    width = shares.shape[1]
    for j in range(shares.shape[0]):
        row, s, k = out[j], shares[j], predecessors[j]
        # Four at a time, since the loop is bound by reading and writing the row.
        for r in range(0, width - 3, 4):
            a, b, c, d = values[k[r]], values[k[r + 1]], values[k[r + 2]], values[k[r + 3]]
            sa, sb, sc, sd = s[r], s[r + 1], s[r + 2], s[r + 3]
            for i in range(row.size):
                row[i] += sa * a[i] + sb * b[i] + sc * c[i] + sd * d[i]
        for r in range(width - width % 4, width):
            a, sa = values[k[r]], s[r]
            for i in range(row.size):
                row[i] += sa * a[i]


@kernel("i4[:,:], f4[:,:], f8[:,:], out f8[:,:]")
def spread_rows(predecessors: Array, shares: Array, values: Array, out: Array) -> None:
    """Add ``values[j]`` to its predecessors' rows of ``out``, each its share."""
    source = np.empty(values.shape[1])  # a copy, which the compiler knows to lie apart from `out`
    for j in range(shares.shape[0]):
        for i in range(source.size):
            source[i] = values[j, i]
        for r in range(shares.shape[1]):
            share, k = np.float64(shares[j, r]), np.uint32(predecessors[j, r])
            for i in range(source.size):
                out[k, i] += share * source[i]
