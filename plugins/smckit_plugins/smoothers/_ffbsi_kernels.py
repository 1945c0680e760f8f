"""The loops of backward simulation."""

import math

import numpy as np

from smckit.extend import Array, kernel


@kernel("i4[:], i4[:], i4[:], f8[:,:], out i4[:,:]")
def offer(chosen: Array, pool: Array, order: Array, places: Array, candidates: Array) -> None:
    """Row 0 of ``candidates`` is each path's present choice, and each later row a proposal."""
    for i in range(chosen.size):
        candidates[0, i] = chosen[i]
    for move in range(len(places)):
        turned, row = order[int(places[move, 0] * chosen.size) :], candidates[move + 1]
        for i in range(chosen.size):
            row[i] = pool[np.uint32(turned[i])]


@kernel("f8[:,:], i4[:,:], f8[:,:], out f8[:,:], out f8[:,:]")
def pair(particles: Array, candidates: Array, x_next: Array, ends: Array, starts: Array) -> None:
    """Each candidate's state beside its path's next state. Any items of eight bytes will do."""
    n = candidates.shape[1]
    for k in range(len(particles)):
        source, later = particles[k], x_next[k]
        for move in range(len(candidates)):
            row, end, start = candidates[move], ends[k, move * n :], starts[k, move * n :]
            for i in range(n):
                end[i] = source[np.uint32(row[i])]
            for i in range(n):
                start[i] = later[i]


@kernel("i4[:,:], f8[:], f8[:], f8[:,:], out i4[:]")
def accept(
    candidates: Array, densities: Array, log_uniforms: Array, places: Array, chosen: Array
) -> None:
    """Metropolis moves through the candidates, from row 0."""
    n = chosen.size
    current = densities[:n].copy()
    for i in range(n):
        chosen[i] = candidates[0, i]
    for move in range(len(places)):
        turned = log_uniforms[int(places[move, 1] * (log_uniforms.size // 2)) :]
        offered, their = candidates[move + 1], densities[(move + 1) * n :]
        for i in range(n):
            new, old, proposed, held = their[i], current[i], offered[i], chosen[i]
            accepts = new > old + turned[i]
            chosen[i] = proposed if accepts else held
            current[i] = new if accepts else old


@kernel("i4[:], i8")
def shares_of(chosen: Array, n_particles: int) -> Array:
    """The share of the paths that passes through each particle."""
    shares, each = np.zeros(n_particles), 1 / chosen.size
    for i in range(chosen.size):
        shares[np.uint32(chosen[i])] += each
    return shares


@kernel("f8[:,:], i4[:]")
def whitened(features: Array, chosen: Array) -> Array:
    """The paths' features, made uncorrelated with mean 0 and variance 1; or 0, if they add none."""
    n = chosen.size
    white = np.empty((len(features), n))
    for k in range(len(features)):
        row, source, mean, whole, left = white[k], features[k], 0.0, 0.0, 0.0
        for i in range(n):
            row[i] = source[np.uint32(chosen[i])]
        for i in range(n):
            mean += row[i] / n
        for i in range(n):
            whole += row[i] * row[i]
            row[i] -= mean
        for j in range(k):
            earlier, slope = white[j], 0.0
            for i in range(n):
                slope += row[i] * earlier[i] / n
            for i in range(n):
                row[i] -= slope * earlier[i]
        for i in range(n):
            left += row[i] * row[i]
        scale = math.sqrt(n / left) if left > 1e-20 * whole else 0.0
        for i in range(n):
            row[i] *= scale
    return white


@kernel("i4[:], i4[:], f8[:,:], i8, out f8[:,:]")
def add_fresh(before: Array, after: Array, white: Array, n_particles: int, total: Array) -> None:
    """Add Σ_i e(i) e(i)ᵀ, less each path's product with itself.

    e(i) is the mean of ``white`` × (whether i was the path's choice before its moves, less after).
    """
    f, n = white.shape
    sums = np.zeros((f, n_particles))
    for k in range(f):
        row, source = sums[k], white[k]
        for i in range(n):
            row[np.uint32(before[i])] += source[i]
            row[np.uint32(after[i])] -= source[i]
        for j in range(k + 1):
            other, others, shared, own = sums[j], white[j], 0.0, 0.0
            for i in range(n_particles):
                shared += row[i] * other[i]
            for i in range(n):
                own += source[i] * others[i] * (before[i] != after[i])
            total[k, j] += (shared - 2 * own) / (n * n)
            total[j, k] = total[k, j]


@kernel("f8[:,:], i4[:], f8[:,:], f8[:,:], f8[:,:], out f8[:]")
def carry_back(
    deviations: Array, chosen: Array, white: Array, later: Array, cov: Array, variances: Array
) -> Array:
    """Regress on ``later``, whose mean's error is ``cov``: add what that gives each row of
    ``deviations`` to ``variances``, and return the covariance that it gives ``white``.
    """
    r, (f, n) = len(deviations), later.shape
    slopes, taken = np.empty((r + f, f)), np.empty(n)
    for k in range(r + f):
        if k < r:
            source = deviations[k]
            for i in range(n):
                taken[i] = source[np.uint32(chosen[i])]
        row = taken if k < r else white[k - r]
        for j in range(f):
            regressor, slope = later[j], 0.0
            for i in range(n):
                slope += row[i] * regressor[i]
            slopes[k, j] = slope / n
    carried, half = np.zeros((f, f)), np.empty(f)
    for k in range(r + f):
        own = 0.0
        for a in range(f):
            half[a] = 0.0
            for b in range(f):
                half[a] += cov[a, b] * slopes[k, b]
            own += half[a] * slopes[k, a]
        if k < r:
            variances[k] += max(own, 0.0)
        else:
            for j in range(f):
                for a in range(f):
                    carried[k - r, j] += half[a] * slopes[r + j, a]
    return carried
