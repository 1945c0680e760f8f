"""NumPy's and scipy's functions that compute across components. None may cross the particles."""

import functools
import importlib
import itertools
from typing import Any, cast

import numpy as np

from smckit._compiler._arithmetic import apply, entrywise, where
from smckit._compiler._arrays import Traced, traced
from smckit._compiler._cells import BOOL, FLOAT, INT, Node, both, operate
from smckit._compiler._count import Count, some
from smckit._compiler._functions import BY_NAME, full, implements, stack
from smckit._compiler._recording import MIXES, refuse
from smckit._compiler._steps import by_step


def _axes(a: Traced, axis: Any) -> tuple[int, ...]:
    """The axes, counted from the start."""
    axes = np.lib.array_utils.normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    if a.axis is not None and a.axis + a.ndim in axes:
        refuse(MIXES)
    return axes


def _rows(a: Any, axis: Any, keepdims: bool = False) -> list[Any]:
    """What is combined, in order."""
    a = traced(a)
    axes, rows = _axes(a, axis), []
    for place in np.ndindex(*(a.cells.shape[k] for k in axes)):
        key: list[Any] = [slice(None)] * a.ndim
        for k, row in zip(axes, place, strict=True):
            key[k] = slice(row, row + 1) if keepdims else row
        rows.append(a[*key])
    return rows


def _total_type(ufunc: Any, a: Traced, dtype: Any) -> np.dtype:
    return ufunc.reduce(np.zeros(1, a.dtype), dtype=dtype).dtype


@implements("reduce")
def reduce(
    ufunc: Any,
    a: Any,
    axis: Any = 0,
    dtype: Any = None,
    keepdims: bool = False,
    initial: Any = None,
) -> Any:
    """As ``ufunc.reduce``."""
    a = traced(a)
    if a.axis is not None and (axis is None or (a.ndim == 1 and axis in (0, -1))) and not keepdims:
        return _over_particles(ufunc, a)
    rows = _rows(a.astype(dtype := _total_type(ufunc, a, dtype), copy=False), axis, keepdims)
    if initial is None and ufunc is np.add and dtype == FLOAT and rows:
        initial = 0.0  # as NumPy starts, so that no sum is -0.0
    if initial is not None:
        rows.insert(0, traced(initial).astype(dtype))
    if not rows:
        identity = ufunc.reduce(np.zeros(0, dtype))
        shape = [1 if k in _axes(a, axis) else size for k, size in enumerate(a.shape)]
        return _rows(full(shape, identity), axis, keepdims)[0]
    return functools.reduce(functools.partial(apply, ufunc), rows[1:], rows[0].copy())


def _over_particles(ufunc: Any, a: Traced) -> Any:
    """The few questions about all the particles that a method may ask."""
    if ufunc is np.add and a.dtype == BOOL and a.ndim == 1:
        return Count(both(a.lanes, a.cells[0]))
    if ufunc is not np.logical_or and ufunc is not np.logical_and:
        refuse(MIXES)
    every = ufunc is np.logical_and
    cells = (cast(Any, np.logical_not(a)) if every else a.astype(BOOL)).cells.flat
    either = functools.partial(operate, np.logical_or, (BOOL,) * 3)
    return np.bool_(some(both(a.lanes, functools.reduce(either, cells))) != every)


@implements("accumulate")
def _accumulate(ufunc: Any, array: Any, axis: Any = 0, dtype: Any = None) -> Any:
    array = traced(array)
    rows = _rows(array.astype(_total_type(ufunc, array, dtype)), axis)
    return stack(list(itertools.accumulate(rows, functools.partial(apply, ufunc))), axis or 0)


def _typed(run: Any, ufunc: Any) -> Any:
    return lambda a, axis=None, dtype=None, **options: run(ufunc, a, axis, dtype, **options)


def _untyped(ufunc: Any) -> Any:
    return lambda a, axis=None, **options: reduce(ufunc, a, axis, **options)


implements(np.sum, method="sum")(_typed(reduce, np.add))
implements(np.prod, method="prod")(_typed(reduce, np.multiply))
implements(np.cumsum, method="cumsum")(_typed(_accumulate, np.add))
implements(np.cumprod, method="cumprod")(_typed(_accumulate, np.multiply))
implements(np.max, np.amax, method="max")(_untyped(np.maximum))
implements(np.min, np.amin, method="min")(_untyped(np.minimum))
implements(np.any, method="any")(_untyped(np.logical_or))
implements(np.all, method="all")(_untyped(np.logical_and))
implements(np.nanmax)(_untyped(np.fmax))
implements(np.nanmin)(_untyped(np.fmin))
implements(np.nansum)(lambda a, axis=None, **o: np.sum(where(np.isnan(a), 0, a), axis, **o))
implements(np.count_nonzero)(lambda a, axis=None, **o: np.sum(traced(a) != 0, axis, **o))
implements(np.ptp)(lambda a, axis=None, **o: np.max(a, axis, **o) - np.min(a, axis, **o))


@implements(np.mean, method="mean")
def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    count = len(_rows(a, axis))
    return reduce(np.add, a, axis, FLOAT, keepdims) / count


@implements(np.nanmean)
def _nanmean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = traced(a)
    return np.nansum(a, axis, keepdims=keepdims) / np.sum(a == a, axis, keepdims=keepdims)


@implements(np.var, method="var")
def _var(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    squares = np.square(traced(a) - _mean(a, axis, keepdims=True))
    return reduce(np.add, squares, axis, keepdims=keepdims) / max(len(_rows(a, axis)) - ddof, 0)


implements(np.std, method="std")(lambda *args, **options: np.sqrt(_var(*args, **options)))


@implements(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = traced(a), traced(weights)
    (axis,) = _axes(a, axis)
    if weights.ndim < a.ndim:
        weights = weights[:, *[None] * (a.ndim - 1 - axis)]
    return reduce(np.add, a * weights, axis, FLOAT) / reduce(np.add, weights, axis - a.ndim, FLOAT)


@implements(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    a = traced(a)
    (axis,) = _axes(a, axis)
    edge = [1 if k == axis else size for k, size in enumerate(a.shape)]
    ends = {name: v if traced(v).ndim else full(edge, v) for name, v in ends.items()}
    parts = [ends.pop("prepend", None), a, ends.pop("append", None)]
    a, before = (
        np.concatenate([p for p in parts if p is not None], axis, **ends),
        [slice(None)] * axis,
    )
    for _ in range(n):
        a = apply(np.not_equal if a.dtype == BOOL else np.subtract, a[*before, 1:], a[*before, :-1])
    return a


def _best(better: Any) -> Any:
    def find(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        best, *rows = _rows(a, axis, keepdims)
        place = full(best.shape, 0)
        for k, row in enumerate(rows, 1):
            takes = (better(row, best) | (row != row)) & (best == best)  # the first NaN wins
            place, best = where(takes, k, place), where(takes, row, best)
        return place[()]

    return find


implements(np.argmax, method="argmax")(_best(np.greater))
implements(np.argmin, method="argmin")(_best(np.less))


def _sorted(rows: list[Any]) -> list[Any]:
    for end in range(1, len(rows)):
        for k in range(end, 0, -1):  # NaN goes last
            rows[k - 1], rows[k] = np.fmin(rows[k - 1], rows[k]), np.maximum(rows[k - 1], rows[k])
    return rows


implements(np.sort)(lambda a, axis=-1: stack(_sorted(_rows(a, axis)), axis or 0))


@implements(np.median)
def _median(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    rows = _sorted(_rows(traced(a).astype(FLOAT), axis, keepdims))
    half = len(rows) // 2
    middle = rows[half] if len(rows) % 2 else (rows[half - 1] + rows[half]) / 2
    return where(np.isnan(rows[-1]), np.nan, middle)[()]


def _crosses_particles(function: Any) -> Any:
    def run(a: Any, *args: Any, **options: Any) -> Any:
        return by_step(function, a, *args, **options) if traced(a).axis is None else refuse(MIXES)

    return run


for _function in (np.argsort, np.quantile, np.percentile, np.unique, np.cov, np.histogram):
    implements(_function)(_crosses_particles(_function))


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = traced(x).astype(FLOAT)
    if len(_axes(x, axis)) > 1 and ord is not None:
        return by_step(np.linalg.norm, x, ord, axis, keepdims)
    if ord in (None, 2):
        return np.sqrt(reduce(np.add, x * x, axis, keepdims=keepdims))
    if ord in (np.inf, -np.inf):
        return reduce(np.maximum if ord > 0 else np.minimum, abs(x), axis, keepdims=keepdims)
    if ord in (0, 1):
        return reduce(np.add, abs(x) if ord else x != 0, axis, FLOAT, keepdims)
    return reduce(np.add, abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _shifted(a: Any, axis: Any) -> tuple[Any, Any]:
    """``a`` less its greatest entries, where those are finite; and those."""
    top = reduce(np.maximum, a := traced(a).astype(FLOAT), axis, keepdims=True)
    return a - (top := where(np.isfinite(top), top, 0.0)), top


def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    _axes(traced(a), axis)
    shifted, top = _shifted(a if b is None else where(np.equal(b, 0), -np.inf, a), axis)
    terms = np.exp(shifted) if b is None else b * np.exp(shifted)
    total = np.log(reduce(np.add, terms, axis, keepdims=True)) + top
    return _rows(total, axis, keepdims)[0]


def _softmax(x: Any, axis: Any = None) -> Any:
    terms = np.exp(traced(x) - reduce(np.maximum, x, _axes(traced(x), axis), keepdims=True))
    return terms / reduce(np.add, terms, axis, keepdims=True)


def _log_softmax(x: Any, axis: Any = None) -> Any:
    shifted = _shifted(x, _axes(traced(x), axis))[0]
    return shifted - np.log(reduce(np.add, np.exp(shifted), axis, keepdims=True))


BY_NAME.update(logsumexp=_logsumexp, softmax=_softmax, log_softmax=_log_softmax)


# Functions of each entry that are not ufuncs.


@implements(np.clip, method="clip")
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = traced(a).copy() if low is None else apply(np.maximum, traced(a), low)
    return a if high is None else apply(np.minimum, a, high)


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@implements(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    x = traced(x)
    masks = [condlist] if isinstance(condlist, Traced) and condlist.ndim == x.ndim else [*condlist]
    if len(funclist) == len(masks) + 1:
        masks.append(~np.any(stack(masks), axis=0))
    pieces = full(x.shape, 0, x.dtype)
    for mask, piece in zip(masks, funclist, strict=True):
        value = piece(x.copy(), *args, **options) if callable(piece) else piece
        pieces = where(mask, traced(value).astype(x.dtype), pieces)
    return pieces


@implements(np.nan_to_num)
def _nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    x, largest = traced(x), np.finfo(FLOAT).max
    if x.dtype.kind != "f":
        return x.copy() if copy else x
    clean = where(x == np.inf, largest if posinf is None else posinf, x)
    clean = where(x == -np.inf, -largest if neginf is None else neginf, clean)
    clean = where(x != x, nan, clean)[()]
    if copy or not x.ndim:
        return clean
    x[...] = clean
    return x


@implements(np.round, np.around, method="round")
def _round(a: Any, decimals: int = 0) -> Any:
    a, scale = traced(a), 10.0 ** abs(decimals)
    if a.dtype.kind in "iu" and decimals >= 0:
        return a.copy()
    if decimals < 0:
        return (np.rint(a / scale) * scale).astype(a.dtype)
    return np.rint(a * scale) / scale if decimals else np.rint(a)


@implements(np.isclose)
def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    a, b = traced(a).astype(FLOAT), traced(b).astype(FLOAT)
    close = ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)
    return close | (np.isnan(a) & np.isnan(b)) if equal_nan else close


@implements(np.isin)
def _isin(element: Any, test_elements: Any, *, invert: bool = False) -> Any:
    found = [traced(element) == other for other in _rows(test_elements, None)]
    return functools.reduce(np.logical_or, found) != invert


implements(np.fix)(np.trunc)
implements(np.isposinf)(lambda x: traced(x) == np.inf)
implements(np.isneginf)(lambda x: traced(x) == -np.inf)
implements(np.i0)(lambda x: importlib.import_module("scipy.special").i0(x))


@implements(np.searchsorted, method="searchsorted")
def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    if isinstance(v, Traced) and v.axis is None:
        return by_step(np.searchsorted, a, v, side)
    knots, v = traced(a), traced(v)
    if knots.axis is not None or knots.ndim != 1:
        refuse(MIXES)
    if not isinstance(a, Traced) and len(knots) > 6 and side == "right":
        table = knots.plain().astype(float)
        if (table[1:] >= table[:-1]).all() and set(map(type, v.cells.flat)) == {Node}:
            found = entrywise(lambda cell: Node("search", cell, detail=table), INT, v)
            return where(v != v, len(table), found)
    if not np.all(knots[1:] >= knots[:-1]):
        refuse("it searches an array that is not sorted")
    beyond = np.less_equal if side == "left" else np.less
    return sum((~beyond(v, knot) for knot in knots), full(v.shape, 0))


@implements(np.interp)
def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if traced(x).axis is None:
        return by_step(np.interp, x, xp, fp, left, right, period)
    x, knots, heights = (traced(value).astype(FLOAT) for value in (x, xp, fp))
    if period is not None:
        x, knots = x % abs(period), knots.plain() % abs(period)
        order = np.argsort(knots)
        knots = knots[order]
        xp = np.concatenate([knots[-1:] - abs(period), knots, knots[:1] + abs(period)])
        knots, heights = traced(xp), heights[[order[-1], *order, order[0]]]
    if len(knots) != len(heights) or heights.ndim != 1:
        raise ValueError("fp and xp are not of the same length.")
    value = heights[0]
    if len(knots) > 1:
        piece = np.clip(
            _searchsorted(xp if period else _real(knots), x, "right") - 1, 0, len(knots) - 2
        )
        start, height = knots[:-1][piece], heights[:-1][piece]
        value = (np.diff(heights) / np.diff(knots))[piece] * (x - start) + height
        value = where(x == knots[-1], heights[-1], where(x == start, height, value))
    value = where(x < knots[0], heights[0] if left is None or period else left, value)
    return where(x > knots[-1], heights[-1] if right is None or period else right, value)


def _real(array: Traced) -> Any:
    """The real array, if every cell is a plain number."""
    numbers = all(isinstance(cell, int | float | np.generic) for cell in array.cells.flat)
    return array.plain() if numbers else array


@implements(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    side, knots = "left" if right else "right", traced(bins)
    if knots[0] > knots[-1]:
        return len(knots) - _searchsorted(_real(knots[::-1]), x, side)
    return _searchsorted(_real(knots), x, side)
