"""Products and systems of equations on stand-ins, written out term by term."""

import functools
import string
from typing import Any

import numpy as np

from smckit._base._stand_in import multiply_add
from smckit._compiler._arithmetic import apply, insist, promoted, where
from smckit._compiler._arrays import Traced, has_particles, traced
from smckit._compiler._cells import FLOAT, Column, Node, on_floats, require
from smckit._compiler._functions import BY_NAME, implements, stack
from smckit._compiler._recording import MIXES, refuse
from smckit._compiler._reductions import reduce
from smckit._compiler._steps import by_step


@implements(np.matmul)
def matmul(left: Any, right: Any) -> Any:
    """As ``np.matmul``."""
    a, b = traced(left), traced(right)
    if not a.ndim or not b.ndim:
        raise ValueError("matmul: an operand does not have enough dimensions")
    inner = -min(b.ndim, 2)
    if a.axis == -1 or b.axis == inner:
        refuse(MIXES)
    if a.cells.shape[-1] != b.cells.shape[inner]:
        raise ValueError(f"matmul: shapes {a.shape} and {b.shape} do not fit together")
    usual = a.axis is None and a.ndim == 2 == b.ndim and b.axis == -1 and b.lanes is None
    if usual and promoted(a, b) == FLOAT:
        return Traced(_times_particles(a.cells, b.cells[:, 0]), FLOAT, -1)
    if b.ndim == 1:
        return reduce(np.add, np.multiply(a, b), -1, promoted(a, b))
    if a.ndim == 1:
        return reduce(np.add, a[:, None] * b, -2, promoted(a, b))
    return reduce(np.add, a[..., None] * b[..., None, :, :], -2, promoted(a, b))


def _times_particles(matrix: Any, vector: Any) -> Any:
    """The usual F x. A zero costs nothing, so long as what it would multiply is finite."""
    product, skipped = np.empty((len(matrix), 1), object), set()
    for i, row in enumerate(matrix.tolist()):
        total: Any = 0.0
        for j, entry in enumerate(row):
            if type(entry) is not Column and entry == 0 and type(vector[j]) is Node:
                skipped.add(j)
            else:
                total = on_floats(multiply_add, entry, vector[j], total)
        product[i, 0] = total
    for j in sorted(skipped):
        require(Node("isfinite", vector[j]))
    return product


@implements(np.dot, method="dot")
def _dot(a: Any, b: Any) -> Any:
    a, b = traced(a), traced(b)
    if not a.ndim or not b.ndim:
        return a * b
    return matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, (-1, -2))


@implements(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = traced(a), traced(b)
    pairs = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    left, right = list(string.ascii_lowercase[: a.ndim]), list(string.ascii_uppercase[: b.ndim])
    for i, j in zip(*pairs, strict=True):
        right[j] = left[i]
    kept = [label for label in left + right if (label in left) != (label in right)]
    return _einsum(f"{''.join(left)},{''.join(right)}->{''.join(kept)}", a, b)


implements(np.inner)(lambda a, b: _tensordot(a, b, (-1, -1)))
implements(np.outer)(lambda a, b: traced(a).flatten()[:, None] * traced(b).flatten())
implements(np.vecdot)(lambda a, b: np.einsum("...i,...i->...", a, b))
implements(np.trace, method="trace")(
    lambda a, offset=0, axis1=0, axis2=1: reduce(np.add, np.diagonal(a, offset, axis1, axis2), -1)
)


@implements(np.cross)
def _cross(a: Any, b: Any, *, axis: int = -1) -> Any:
    a, b = traced(a), traced(b)
    (a0, a1, a2), (b0, b1, b2) = np.moveaxis(a, axis, 0), np.moveaxis(b, axis, 0)
    return stack([a1 * b2 - a2 * b1, a2 * b0 - a0 * b2, a0 * b1 - a1 * b0], axis)


@implements(np.einsum)
def _einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str):
        refuse("np.einsum has a compiled form only with its subscripts in a string")
    arrays = [traced(operand) for operand in operands]
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    terms, loose = given.split(","), ""
    for k, array in enumerate(arrays):
        if "..." in terms[k]:
            own = string.digits[: array.ndim - len(terms[k]) + 3][::-1]
            terms[k], loose = terms[k].replace("...", own), max(loose, own, key=len)
    if [len(term) for term in terms] != [array.ndim for array in arrays]:
        raise ValueError(f"einsum: the subscripts {subscripts!r} do not fit the operands")
    once = sorted(label for label in given if label.isalpha() and given.count(label) == 1)
    wanted = wanted.replace("...", loose) if arrow else loose + "".join(once)
    labels = [*wanted, *sorted(set("".join(terms)) - set(wanted))]
    aligned = [
        _aligned(array, list(term), labels) for array, term in zip(arrays, terms, strict=True)
    ]
    if len(arrays) == 1 and len(labels) == len(wanted):
        return aligned[0]  # a view, as in NumPy
    product = functools.reduce(functools.partial(apply, np.multiply), aligned)
    return reduce(np.add, product, tuple(range(len(wanted), len(labels))), product.dtype)


def _aligned(array: Any, own: list[str], labels: list[str]) -> Traced:
    """With one axis for each of ``labels``, in order."""
    for label in dict.fromkeys(own):
        while own.count(label) > 1:
            i = own.index(label)
            j = own.index(label, i + 1)
            array = np.diagonal(array, 0, i, j)
            own = [other for k, other in enumerate(own) if k not in (i, j)] + [label]
    order = [own.index(label) for label in labels if label in own]
    array = array if order == sorted(order) else np.transpose(array, order)
    return array[*(slice(None) if label in own else None for label in labels)]


def _entries(matrix: Any) -> list[list[Any]]:
    """The rows of a square matrix, or of a stack of them, whose last two axes it lies along."""
    matrix = traced(matrix).astype(FLOAT)
    if matrix.axis in (-1, -2):
        refuse(MIXES)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    size = range(matrix.shape[-1])
    return [[matrix[..., i, j][()] for j in size] for i in size]


def _eliminate(rows: list[list[Any]]) -> Any:
    """Gauss's elimination, in place, with the largest pivots. It returns the determinant's sign."""
    sign: Any = 1.0
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            swap = abs(rows[i][k]) > abs(rows[k][k])
            pairs = list(zip(rows[k], rows[i], strict=True))
            rows[k] = [where(swap, lower, upper) for upper, lower in pairs]
            rows[i] = [where(swap, upper, lower) for upper, lower in pairs]
            sign = where(swap, -sign, sign)
        for i in range(k + 1, len(rows)):
            ratio = where(rows[k][k] == 0, 0.0, rows[i][k] / rows[k][k])
            rows[i] = [b - ratio * a for a, b in zip(rows[k], rows[i], strict=True)]
    return sign


def _for_particles(function: Any) -> Any:
    """Register an implementation, which what is the same for every particle does not need."""

    def register(implementation: Any) -> Any:
        def run(*args: Any, **options: Any) -> Any:
            if has_particles(args):
                return implementation(*args, **options)
            return by_step(function, *args, **options)

        return implements(function)(run) and implementation

    return register


@_for_particles(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    b = traced(b).astype(FLOAT)
    columns = b[:, None] if b.ndim == 1 else b
    if columns.axis == -2:
        refuse(MIXES)
    matrix = _entries(a)
    if (size := len(matrix)) != columns.shape[-2]:
        raise ValueError("solve: the matrix and the right-hand side do not fit together")
    rows = [[*(v[..., None] for v in row), columns[..., i, :]] for i, row in enumerate(matrix)]
    _eliminate(rows)
    found: dict[int, Any] = {}
    for i in reversed(range(size)):
        insist(rows[i][i] != 0)
        found[i] = (rows[i][size] - sum(rows[i][j] * found[j] for j in found)) / rows[i][i]
    solution = stack(np.broadcast_arrays(*(found[i] for i in range(size))), -2)
    return solution[..., 0] if b.ndim == 1 else solution


@_for_particles(np.linalg.inv)
def _inv(a: Any) -> Any:
    return _solve(a, np.eye(len(_entries(a))))


@_for_particles(np.linalg.det)
def _det(a: Any) -> Any:
    sign = _eliminate(rows := _entries(a))
    return functools.reduce(np.multiply, (row[k] for k, row in enumerate(rows)), sign)


@_for_particles(np.linalg.cholesky)
def _cholesky(a: Any) -> Any:
    rows = _entries(a)
    for i, row in enumerate(rows):
        for j in range(i + 1):
            rest = row[j] - sum(row[k] * rows[j][k] for k in range(j))
            if i == j:
                insist(rest > 0)
            row[j] = np.sqrt(rest) if i == j else rest / rows[j][j]
        row[i + 1 :] = [np.zeros_like(row[0])] * (len(rows) - i - 1)
    return stack([stack(row, -1) for row in rows], -2)


def _solve_triangular(a: Any, b: Any, *, lower: bool = False) -> Any:
    return _solve(where((np.tril if lower else np.triu)(np.ones(np.shape(a), bool)), a, 0.0), b)


BY_NAME.update(solve=_solve, solve_triangular=_solve_triangular)
