"""Sampling from α: each particle's new weight is Σ_j α_ij W_j, and its parent is drawn from that.

Algorithm 1 of Whiteley, Lee and Heine, "On the role of interaction in sequential Monte Carlo
algorithms". The work is proportional to the number of particles for groups, and to the number of
non-zeros for a matrix.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from smckit._base._errors import OptionError, PluginError, suggest
from smckit._base._protocols import Array, Resampler
from smckit._engine._groups import Groups, partition_of
from smckit._kernels import resampling
from smckit._kernels.direct import Direct
from smckit._kernels.take import take

_TOLERANCE = 1e-6  # on α's sums; single precision passes

_group_totals, _all_below = Direct(resampling.group_totals), Direct(resampling.all_below)
_spaced, _independent = Direct(resampling.spaced_parents), Direct(resampling.independent_parents)
_SCHEMES = {
    "systematic": (_spaced, False),
    "stratified": (_spaced, True),
    "multinomial": (_independent, False),
    "residual": (_independent, True),
}


class Selection(NamedTuple):
    """The children. Their weights sum to 1, or to 1 on average if their number is random."""

    ancestors: Array
    weights: Array
    log_weights: Array
    labels: Array | None
    degree: float
    requests: Array | None = None  # how many children each group asks for, if the groups last


def draw_parents(
    weights: Array,
    requests: Any,
    rng: np.random.Generator,
    *,
    scheme: str = "systematic",
    borders: Array | None = None,
) -> Array:
    """Sorted int32 parents, by compiled systematic, stratified, multinomial or residual resampling.

    ``requests`` is the number of children. With ``borders``, it has one number for each group
    ``weights[borders[g]:borders[g + 1]]``. The weights need not be normalised.
    """
    if scheme not in _SCHEMES:
        raise OptionError(f"There is no scheme {scheme!r}. {suggest(scheme, _SCHEMES)}")
    weights = np.ascontiguousarray(weights, np.float64)
    borders = np.ascontiguousarray((0, weights.size) if borders is None else borders, np.int64)
    requests = np.ascontiguousarray(requests, np.int64)
    totals = np.empty(requests.size)
    vectors = weights.ndim == borders.ndim == requests.ndim == 1
    n = _group_totals(weights, borders, requests, totals) if vectors else -1
    if n < 0:
        raise OptionError(
            "Resampling needs a vector of finite weights, and counts from 0, in groups that are "
            "not empty."
        )
    parents = np.zeros(n + 1, np.int32)
    draw, variant = _SCHEMES[scheme]
    draw(rng.random(), weights, borders, totals, requests, variant, parents)
    return parents[:-1]


@functools.lru_cache(maxsize=2)
def equal_weights(n: int, requested: int) -> tuple[Array, Array]:
    """n weights of 1 / requested, and their logarithms."""
    pair = np.full(n, 1 / requested), np.full(n, -math.log(requested))
    for array in pair:
        array.setflags(write=False)
    return pair


def select(
    alpha: Any,
    weights: Array,
    resampler: Resampler,
    n_particles: int,
    lasting: tuple[Array, Array] | None,
    rng: np.random.Generator,
) -> Selection:
    """About ``n_particles`` children. ``lasting`` has lasting groups' labels and requests."""
    if not isinstance(alpha, Groups):
        return select_by_matrix(alpha, weights, rng)
    if alpha.labels.size != weights.size:
        raise PluginError(f"Groups has {alpha.labels.size} labels for {weights.size} particles.")
    if alpha.lasting and lasting is not None and getattr(resampler, "random_size", False):
        groups, requests = Groups(lasting[0]), lasting[1][np.unique(lasting[0])]
    else:
        groups, (_, _, borders, requests, _) = alpha, partition_of(alpha)
        if weights.size != n_particles:
            scaled = np.rint(borders * (n_particles / weights.size))
            requests = np.maximum(np.diff(scaled), 1).astype(np.int64)
    selection = select_in_groups(groups, requests, weights, resampler, rng)
    return selection._replace(requests=requests) if alpha.lasting else selection


def select_around(parent: int, alpha: Any, weights: Array, rng: np.random.Generator) -> Selection:
    """Conditional resampling: the first child has this parent, and the rest draw theirs apart.

    Only independent draws have so simple a law given one of them, so no resampler takes part.
    """
    n = weights.size
    if not isinstance(alpha, Groups) or alpha.labels.size != n or np.ptp(alpha.labels * 1):
        raise OptionError(
            "A pinned path needs an interaction that resamples all the particles together or "
            'none, such as "adaptive" or "always".'
        )
    if not 0 <= parent < n:
        raise OptionError(f"pinned_parent must be from 0 to {n - 1}; got {parent}.")
    others = draw_parents(weights, n - 1, rng, scheme="multinomial")
    ancestors = np.concatenate([np.full(1, parent, np.int32), others])
    return Selection(ancestors, *equal_weights(n, n), partition_of(alpha).labels, float(n))


def select_in_groups(
    groups: Groups, requests: Array, weights: Array, resampler: Resampler, rng: np.random.Generator
) -> Selection:
    """Resample within each group. Children take their group's places while the size is fixed."""
    labels, order, borders, sizes, degree = partition_of(groups)
    if sizes.size == 1:
        n = int(requests[0])
        ancestors = checked_parents(resampler.resample(weights, n, rng), weights, n, resampler)
        labels = labels if ancestors.size == labels.size else np.zeros(ancestors.size, np.int32)
        return Selection(ancestors, *equal_weights(ancestors.size, n), labels, degree)
    lined_up = weights if order is None else take(weights, order)
    totals = np.empty(sizes.size)
    resampling.group_totals(lined_up, borders, requests, totals)
    parents = _resample_groups(resampler, lined_up, borders, totals, requests, rng)
    if getattr(resampler, "random_size", False):
        ancestors = parents if order is None else take(order, parents)
        labels = take(labels, ancestors)
    elif order is None:
        ancestors = parents
    else:
        ancestors = np.empty_like(parents)
        resampling.place_children(order, parents, ancestors)
    shares, log_shares = np.empty(labels.size), np.empty(labels.size)
    resampling.share_weights(totals, requests, labels, shares, log_shares)
    return Selection(ancestors, shares, log_shares, labels, degree)


def _resample_groups(
    resampler: Any,
    weights: Array,
    borders: Array,
    totals: Array,
    requests: Array,
    rng: np.random.Generator,
) -> Array:
    # A subclass that overrides `resample` alone must not be bypassed by its parent's fast path.
    owner = next(
        (c for c in type(resampler).__mro__ if {"resample", "resample_groups"} & {*vars(c)}), object
    )
    if "resample_groups" in vars(owner):
        parents = resampler.resample_groups(weights, borders, requests, rng)
        return checked_parents(parents, weights, int(requests.sum()), resampler)
    pieces = []
    for start, stop, total, n in zip(borders, borders[1:], totals, requests.tolist(), strict=False):
        if total > 0:
            own = weights[start:stop] / total
            pieces.append(
                start + checked_parents(resampler.resample(own, n, rng), own, n, resampler)
            )
        else:
            pieces.append(np.full(n, start))
    return np.concatenate(pieces).astype(np.int32)


def checked_parents(parents: Any, weights: Array, n: int, resampler: Resampler) -> Array:
    """What a resampler returned, as an int32 copy that is safe for the kernels."""
    parents = np.asarray(parents)
    if parents.ndim != 1 or (parents.dtype.kind not in "iu" and parents.size):
        problem = f"an array of {parents.dtype} with shape {parents.shape}, not a vector of indices"
    elif parents.size != n and not getattr(resampler, "random_size", False):
        problem = (
            f"{parents.size} parents for {n} children. If that is meant, set random_size = True"
        )
    else:
        if parents.dtype != np.int32:
            parents = parents.astype(np.int64).clip(-1, weights.size)
        parents = np.array(parents, np.int32)  # a copy, in case the resampler reuses its buffer
        if _all_below(parents, weights.size):
            return parents
        problem = f"an index outside 0 to {weights.size - 1}"
    raise PluginError(f"The resampler {type(resampler).__name__} returned {problem}.")


def select_by_matrix(alpha: Any, weights: Array, rng: np.random.Generator) -> Selection:
    """Draw each particle's parent from its own row. No resampler takes part."""
    row_starts, columns, entries = sparse_rows(alpha, weights.size)
    pooled, ancestors = np.empty(weights.size), np.empty(weights.size, np.int32)
    resampling.sparse_parents(
        rng.random(), weights, row_starts, columns, entries, pooled, ancestors
    )
    with np.errstate(divide="ignore"):
        degree = np.count_nonzero(entries) / weights.size
        return Selection(ancestors, pooled, np.log(pooled), None, degree)


def sparse_rows(alpha: Any, n: int) -> tuple[Array, Array, Array]:
    """α in compressed rows, or a `PluginError` if it is not doubly stochastic."""
    from scipy import sparse

    try:
        if np.iscomplexobj(alpha):
            raise TypeError
        matrix: Any = alpha if sparse.issparse(alpha) else np.asarray(alpha, np.float64)
    except (TypeError, ValueError):
        raise PluginError(
            "α must be None, smckit.Groups or a matrix of real numbers, "
            f"not {type(alpha).__name__}."
        ) from None
    if matrix.shape != (n, n):
        raise PluginError(
            f"α must be None, smckit.Groups or of shape ({n}, {n}), not {matrix.shape}."
        )
    matrix = matrix if getattr(matrix, "format", "") == "csr" else sparse.csr_array(matrix)
    row_starts = np.ascontiguousarray(matrix.indptr, np.int32)
    columns = np.ascontiguousarray(matrix.indices, np.int32)
    entries = np.ascontiguousarray(matrix.data, np.float64)
    if not resampling.all_below(columns, n):
        raise PluginError("α has a column index out of range.")
    sums = {"row": np.empty(n), "column": np.zeros(n)}
    if resampling.margins(row_starts, columns, entries, *sums.values()) < 0:
        raise PluginError("α is not doubly stochastic: it has a negative entry.")
    for axis, totals in sums.items():
        if not (totals.min() > 1 - _TOLERANCE and totals.max() < 1 + _TOLERANCE):
            worst = np.argmax(abs(totals - 1))
            raise PluginError(
                f"α is not doubly stochastic: {axis} {worst} sums to {totals[worst]:.7g}. Unless "
                "every row and column sums to 1, the estimates do not converge."
            )
    return row_starts, columns, entries
