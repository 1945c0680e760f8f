"""Drawing parents, group by group.

Group g holds particles ``borders[g]:borders[g + 1]`` and asks for ``requests[g]`` children. Its
weights need not be normalised. Parents come out sorted.
"""

import math
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel, shared
from smckit._kernels.elementary import log
from smckit._kernels.pointers import borrow
from smckit._kernels.random import exponential, make_key, uniform
from smckit._kernels.scan import running_maximum

# A group lighter than this counts as weightless: dividing by its weight could overflow.
NEGLIGIBLE = 1e-290


@inline
def _last_positive(weights: Array, start: Any, stop: Any) -> Any:
    """No particle after this one may have a child, whatever rounding does to the sums."""
    last = stop - 1
    while last > start and not weights[last] > 0.0:
        last -= 1
    return last


@kernel("f8[:], i8[:], i8[:], out f8[:]")
def group_totals(weights: Array, borders: Array, requests: Array, totals: Array) -> int:
    """Write each group's weight, and return the number of children.

    Returns -1 if the arguments would lead a kernel out of bounds.
    """
    if borders.size != requests.size + 1 or borders[0] != 0 or borders[-1] != weights.size:
        return -1
    faults = children = 0
    for i in range(weights.size):
        faults += not (weights[i] >= 0.0) & (weights[i] < 1e290)
    for g in range(requests.size):
        faults += (requests[g] < 0) | (borders[g + 1] <= borders[g])
        children += requests[g]
    if faults:
        return -1
    for g in range(totals.size):
        total = 0.0
        for i in range(np.uint64(borders[g]), np.uint64(borders[g + 1])):
            total += weights[i]
        totals[g] = total if total > NEGLIGIBLE else 0.0
    return children


@inline
def points_below(position: float, key: Any, first: int, stratified: bool) -> int:
    """How many of the evenly spaced, or stratified, points lie below a position in (0, n)."""
    if stratified:
        whole = int(position)
        return whole + (uniform(key, first + whole) < position - whole)
    return int(position + (1.0 - uniform(key, first)))


@shared
def space_children(
    weights: Array,
    parents: tuple[int, int],
    scale: float,
    reached: float,
    points: tuple[Any, int, bool],
    skipped: int,
    out: Array,
) -> None:
    """Write the parents, from this range, of the children after the first ``skipped``.

    ``reached`` is the weight before the range, and ``points`` the rest of `points_below`'s
    arguments. There is no search: each parent is written to the slot of its first child, where a
    later one overwrites it if it has none, and a running maximum fills the slots between.
    """
    if out.size == 0:
        return
    (start, stop), (key, first, stratified) = parents, points
    for j in range(out.size):
        out[j] = start
    for i in range(np.uint64(start), np.uint64(_last_positive(weights, start, stop))):
        reached += weights[i]
        slot = max(points_below(reached * scale, key, first, stratified) - skipped, 0)
        if slot >= out.size:
            break
        out[np.uint64(slot)] = np.int32(i) + 1
    running_maximum(out)


@kernel("f8, f8[:], i8[:], f8[:], i8[:], b1, out i4[:]")
def spaced_parents(
    seed: float,
    weights: Array,
    borders: Array,
    totals: Array,
    requests: Array,
    stratified: bool,
    parents: Array,
) -> None:
    """Systematic or stratified resampling."""
    key, first, weights, parents = make_key(seed), 0, borrow(weights), borrow(parents)
    for g in range(requests.size):
        count, group = requests[g], (borders[g], borders[g + 1])
        scale = count / totals[g] if totals[g] > 0.0 else 0.0
        points = key, first, stratified
        space_children(weights, group, scale, 0.0, points, 0, parents[first : first + count])
        first += count


@kernel("f8, f8[:], i8[:], f8[:], i8[:], b1, out i4[:]")
def independent_parents(
    seed: float,
    weights: Array,
    borders: Array,
    totals: Array,
    requests: Array,
    residual: bool,
    parents: Array,
) -> None:
    """Multinomial or residual resampling. ``parents`` starts as zeros, with one slot to spare.

    Running sums of exponentials give sorted uniforms, which are merged with the running weight.
    """
    key = make_key(seed)
    gaps = np.empty(parents.size + requests.size)
    for j in range(gaps.size):
        gaps[j] = exponential(key, j)
    shares = np.empty(weights.size)
    children = np.zeros(weights.size, np.int32)
    first = 0
    for g in range(requests.size):
        start, stop, left = borders[g], borders[g + 1], requests[g]
        scale = left / totals[g] if totals[g] > 0.0 else 0.0
        for i in range(start, stop):
            expected = weights[i] * scale
            # The allowance keeps a whole number that rounding left just short.
            certain = min(int(expected * (1.0 + 1e-12)), left) if residual else 0
            children[i] = certain
            left -= certain
            shares[i] = max(expected - certain, 0.0)
        own = gaps[first + g : first + g + left + 1]
        stretch, last = shares[start:stop].sum() / own.sum(), _last_positive(shares, start, stop)
        i, point, reached = start, 0.0, shares[start]
        for j in range(left):
            point += own[j] * stretch
            while reached <= point and i < last:
                i += 1
                reached += shares[i]
            children[i] += 1
        for i in range(start, stop):
            parents[first] = i
            first += children[i]
    running_maximum(parents)


@kernel("i4[:], i8, out i4[:], out i8[:]")
def order_by_label(labels: Array, n_labels: int, order: Array, borders: Array) -> None:
    """A stable counting sort: label g is held by ``order[borders[g]:borders[g + 1]]``."""
    cursor = np.zeros(n_labels + 1, np.int32)
    for i in range(labels.size):
        cursor[np.uint32(labels[i] + 1)] += 1
    running = 0
    for g in range(n_labels + 1):
        running += cursor[g]
        cursor[g] = borders[g] = running
    for i in range(labels.size):
        label = np.uint32(labels[i])
        order[np.uint32(cursor[label])] = i
        cursor[label] += 1


@kernel("i4[:], i4[:], out i4[:]")
def place_children(order: Array, parents: Array, ancestors: Array) -> None:
    """Undo a sort by label: ``ancestors[order] = order[parents]``."""
    for j in range(parents.size):
        ancestors[np.uint32(order[j])] = order[np.uint32(parents[j])]


@kernel("f8, f8[:], i4[:], i4[:], f8[:], out f8[:], out i4[:]")
def sparse_parents(
    seed: float,
    weights: Array,
    row_starts: Array,
    columns: Array,
    entries: Array,
    pooled: Array,
    parents: Array,
) -> None:
    """For each row i of α, Σ_j α_ij w_j and one parent drawn in proportion to α_ij w_j."""
    key = make_key(seed)
    for i in range(pooled.size):
        start, stop = np.uint64(row_starts[i]), np.uint64(row_starts[i + 1])
        total = 0.0
        for k in range(start, stop):
            total += entries[k] * weights[np.uint32(columns[k])]
        point, running, parent = uniform(key, i) * total, 0.0, np.int32(i)
        for k in range(start, stop):
            term = entries[k] * weights[np.uint32(columns[k])]
            parent = columns[k] if (running <= point) & (term > 0.0) else parent
            running += term
        pooled[i], parents[i] = total, parent


@kernel("i4[:], i4[:], f8[:], out f8[:], out f8[:]")
def margins(
    row_starts: Array, columns: Array, entries: Array, row_sums: Array, column_sums: Array
) -> float:
    """Add up the rows and columns of a sparse matrix. Returns its least entry."""
    least = math.inf
    for i in range(row_sums.size):
        total = 0.0
        for k in range(np.uint64(row_starts[i]), np.uint64(row_starts[i + 1])):
            total += entries[k]
            column_sums[np.uint32(columns[k])] += entries[k]
            least = min(least, entries[k])
        row_sums[i] = total
    return least


@kernel("f8[:], i8[:], i4[:], out f8[:], out f8[:]")
def share_weights(
    totals: Array, requests: Array, labels: Array, weights: Array, log_weights: Array
) -> None:
    """Give each child its group's weight over the number of children that the group asked for."""
    shares, log_shares = np.empty(totals.size), np.empty(totals.size)
    for g in range(totals.size):
        shares[g] = totals[g] / requests[g]
        log_shares[g] = log(shares[g])
    for j in range(labels.size):
        label = np.uint32(labels[j])
        weights[j], log_weights[j] = shares[label], log_shares[label]


@kernel("i4[:], i8")
def all_below(indices: Array, n: int) -> bool:
    """Whether every index is in 0, ..., n - 1."""
    highest = np.uint32(0)
    for j in range(indices.size):
        highest = max(highest, np.uint32(indices[j]))
    return int(highest) < n
