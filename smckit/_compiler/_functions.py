"""How a NumPy or scipy function runs on stand-ins, and those that make or rearrange arrays.

A function is taken, in this order: from `FUNCTIONS`; at each step by the real function, if no
particle takes part; or by running its own Python source on the stand-ins.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._arithmetic import (
    apply,
    common_axis,
    entrywise,
    insist,
    promoted,
    store,
    store_result,
    where,
)
from smckit._compiler._arrays import (
    FUNCTIONS,
    METHODS,
    Scalar,
    Traced,
    boxed,
    has_particles,
    holds_stand_ins,
    traced,
)
from smckit._compiler._cells import BOOL, INT, Column, cast, same
from smckit._compiler._count import Count
from smckit._compiler._indexing import Positions, get_item
from smckit._compiler._recording import MIXES, Untraceable, recording, refuse
from smckit._compiler._steps import PythonScalar, by_step
from smckit._compiler._tables import written_plainly

BY_NAME: dict[str, Any] = {}  # scipy's functions, since most models need not import it


def implements(*functions: Any, method: str | None = None) -> Callable[[Any], Any]:
    """Register the decorated function as what these do on stand-ins."""

    def register(implementation: Any) -> Any:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        if method:
            METHODS[method] = lambda *args, **options: call(functions[0], args, options)
        return implementation

    return register


@implements("call")
def call(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """A library's function, with a stand-in among its arguments."""
    everything = [*args, *options.values()]
    dates = any(type(value) is PythonScalar and value.dtype == object for value in everything)
    if function in FUNCTIONS and not dates:
        if (out := options.get("out")) is not None:
            return _into(out, call(function, args, options | {"out": None}))
        options = {name: value for name, value in options.items() if name != "out"}
        return FUNCTIONS[function](*args, **options)
    of_scipy = (getattr(function, "__module__", None) or "").startswith("scipy.")
    name = getattr(function, "__name__", "")
    if of_scipy and name in BY_NAME and (has_particles(everything) or name.endswith("where")):
        return BY_NAME[name](*args, **options)
    if not has_particles(everything) and "out" not in options:
        result = by_step(function, *args, **options)
        return _no_form(function) if result is None else result
    source = getattr(function, "_implementation", function)
    if not inspect.isfunction(source):
        _no_form(function)
    notes = recording()
    try:
        return notes.shadow.open_up(source)(*args, **options)
    except Untraceable as error:
        if str(error) != MIXES:
            notes.refusal = None
            _no_form(function)
        raise


def _no_form(function: Any) -> Any:
    module = getattr(function, "__module__", None) or "np"
    public = ".".join(part for part in module.split(".") if not part.startswith("_"))
    name = getattr(function, "__name__", type(function).__name__)
    refuse(f"{public.replace('numpy', 'np')}.{name} has no compiled form")


def _into(out: Any, result: Any, casting: str = "same_kind") -> Any:
    if isinstance(out, Traced):
        return store_result(out, traced(result), casting)
    np.copyto(out, written_plainly(out, result), casting)  # type: ignore[arg-type]
    return out


@implements("ufunc")
def _ufunc(ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
    if method == "__call__" and not options and ufunc not in FUNCTIONS:
        return apply(ufunc, *operands)
    if method != "__call__":
        if method not in FUNCTIONS:
            refuse(f"np.{ufunc.__name__}.{method} has no compiled form")
        (out,) = options.pop("out", (None,))
        result = FUNCTIONS[method](ufunc, *operands, **options)
        return result if out is None else _into(out, result)
    (out, *others), mask = options.pop("out", (None,)), options.pop("where", True)
    dtype, casting = options.pop("dtype", None), options.pop("casting", "same_kind")
    if options or others or (out is None and mask is not True):
        refuse(f"this use of np.{ufunc.__name__} has no compiled form")
    if dtype is not None:
        operands = tuple(traced(operand).astype(dtype) for operand in operands)
    result = FUNCTIONS[ufunc](*operands) if ufunc in FUNCTIONS else apply(ufunc, *operands)
    if out is None:
        return result
    return _into(out, result if mask is True else where(mask, result, out), casting)


@implements("outer")
def _outer(ufunc: Any, left: Any, right: Any) -> Any:
    return apply(ufunc, traced(left)[..., *[None] * traced(right).ndim], right)


FUNCTIONS[np.divmod] = lambda a, b: (apply(np.floor_divide, a, b), apply(np.remainder, a, b))
FUNCTIONS[np.modf] = lambda a: (np.copysign(where(np.isinf(a), 0.0, np.fmod(a, 1)), a), np.trunc(a))


# Making arrays.


def laid_out(shape: Any) -> tuple[tuple[int, ...], int | None, Any]:
    """The cells' shape, the particles' axis and their mask, for a shape that may hold a `Count`."""
    sizes = list(shape) if isinstance(shape, list | tuple) else [shape]
    places = [k for k, size in enumerate(sizes) if type(size) is Count]
    if not places:
        return tuple(size.__index__() for size in sizes), None, None
    count = sizes[places[0]]
    if len(places) > 1 or count.factor != 1:
        refuse(MIXES)
    sizes[places[0]] = 1
    return tuple(size.__index__() for size in sizes), places[0] - len(sizes), count.lanes


@implements(np.full)
def full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Traced:
    """As ``np.full``."""
    sizes, axis, lanes = laid_out(shape)
    dtype = traced(fill_value).dtype if dtype is None else np.dtype(dtype)
    array = Traced(np.empty(sizes, object), dtype, axis, lanes)
    store(array, fill_value)
    return array


@implements(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Traced:
    a = traced(a)
    return full(a.shape if shape is None else shape, fill_value, dtype or a.dtype)


def _filled(value: int) -> Any:
    return lambda shape, dtype=None, order="C": full(shape, value, dtype or float)


def _filled_like(value: int) -> Any:
    return lambda a, dtype=None, *, shape=None: _full_like(a, value, dtype, shape=shape)


implements(np.zeros, np.empty)(_filled(0))
implements(np.ones)(_filled(1))
implements(np.zeros_like, np.empty_like)(_filled_like(0))
implements(np.ones_like)(_filled_like(1))


@implements(np.array)
def _array(value: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, **_: Any) -> Any:
    array = traced(value)
    if isinstance(array, Scalar):
        array = Traced(array.cells.copy(), array.dtype)
    array = array.astype(dtype or array.dtype, copy=bool(copy))
    return array[(None,) * (ndmin - array.ndim)] if ndmin > array.ndim else array


@implements(np.asarray, np.asanyarray)
def _asarray(a: Any, dtype: Any = None, order: Any = None, *, copy: Any = None) -> Any:
    return _array(a, dtype, copy=copy)


@implements(np.ascontiguousarray)
def _ascontiguousarray(a: Any, dtype: Any = None) -> Any:
    array = _array(a, dtype, copy=None, ndmin=1)
    return _maybe_copied(array, array) if array.ndim > 1 or array.cells.base is not None else array


def _maybe_copied(source: Traced, result: Traced) -> Traced:
    """The result. Whether NumPy's is a view depends on strides that stand-ins do not have."""
    recording().maybe_shared += [(a.cells, a.cells.copy()) for a in (source, result)]
    return result


@implements(np.arange)
def _arange(*args: Any, **options: Any) -> Any:
    if len(args) == 1 and type(args[0]) is Count and args[0].factor == 1 and not options:
        return Positions(args[0].lanes)
    return by_step(np.arange, *args, **options)


@implements(np.nonzero, method="nonzero")
def _nonzero(a: Any) -> Any:
    mask = traced(a).astype(BOOL)
    if mask.axis is None:
        return by_step(np.nonzero, a)
    return (Positions(mask.lanes, mask.cells[0]),) if mask.ndim == 1 else refuse(MIXES)


implements(np.flatnonzero)(lambda a: _nonzero(traced(a).flatten())[0])
implements(np.where)(lambda mask, *both: where(mask, *both) if both else _nonzero(mask))
implements(np.copy)(lambda a, order="K": _array(a))
implements(np.astype)(lambda x, dtype, *, copy=True: x.astype(dtype, copy=copy))
implements(np.shape)(lambda a: traced(a).shape)
implements(np.ndim)(lambda a: 0 if type(a) is Count else traced(a).ndim)
implements(np.size)(lambda a, axis=None: traced(a).size if axis is None else traced(a).shape[axis])
implements(np.isscalar)(lambda element: isinstance(element, Scalar | Count))
implements(np.iscomplexobj)(lambda x: False)
implements(np.real)(traced)
implements(np.result_type)(lambda *a: np.result_type(*(getattr(v, "dtype", v) for v in a)))


@implements(np.copyto)
def _copyto(dst: Any, src: Any, casting: str = "same_kind", where: Any = True) -> None:
    _into(dst, src if where is True else np.where(where, src, dst), casting)


@implements(np.putmask)
def _putmask(a: Any, mask: Any, values: Any) -> None:
    if traced(values).ndim and traced(values).cells.shape != traced(a).cells.shape:
        refuse(MIXES)
    _into(a, where(mask, values, a), "unsafe")


@implements(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val


def _item(array: Traced, *place: Any) -> Any:
    if array.axis is not None:
        refuse(MIXES)
    cell = array.cells.item(*place)
    if type(cell) is Column:
        return PythonScalar(boxed(cast(cell, array.dtype, array.dtype), ()), array.dtype)
    return array.dtype.type(cell).item()


METHODS["item"] = _item
METHODS["tolist"] = lambda array: by_step(lambda real: real.tolist(), array)
METHODS["fill"] = store
METHODS["flatten"] = lambda array: _rearranged(np.ravel, array).copy()
METHODS["sort"] = lambda array, axis=-1: store(array, np.sort(array, axis))
METHODS["view"] = lambda array: array[...]
METHODS["is_integer"] = lambda value: by_step(lambda real: real.is_integer(), value)


# Rearranging them.


def _axis_of(axis: int, ndim: int) -> int:
    if not -ndim <= axis < ndim:
        raise np.exceptions.AxisError(axis, ndim)
    return axis % ndim - ndim


def _joined(parts: Any, dtype: Any) -> tuple[list[Array], np.dtype, int | None, Any]:
    """The cells of arrays that are to be joined, and so must agree on their particles."""
    arrays = [traced(part) for part in parts]
    first, dtypes = arrays[0], {array.dtype for array in arrays}
    if any(a.axis != first.axis or not same(a.lanes, first.lanes) for a in arrays):
        raise ValueError("all input arrays must have the same shape")
    dtype = np.result_type(*dtypes) if dtype is None else np.dtype(dtype)
    return (
        [array.astype(dtype, copy=False).cells for array in arrays],
        dtype,
        first.axis,
        first.lanes,
    )


@implements(np.stack)
def stack(arrays: Any, axis: int = 0, *, dtype: Any = None) -> Traced:
    """As ``np.stack``."""
    parts, dtype, particles, lanes = _joined(arrays, dtype)
    cells = np.stack(parts, axis)
    if particles is not None and _axis_of(axis, cells.ndim) >= particles:
        particles -= 1
    return Traced(cells, dtype, particles, lanes)


@implements(np.concatenate)
def _concatenate(arrays: Any, axis: int | None = 0, *, dtype: Any = None) -> Traced:
    parts, dtype, particles, lanes = _joined(arrays, dtype)
    if particles is not None and (axis is None or _axis_of(axis, parts[0].ndim) == particles):
        refuse(MIXES)
    return Traced(np.concatenate(parts, axis), dtype, particles, lanes)


@implements(np.vstack)
def _vstack(tup: Any, *, dtype: Any = None) -> Traced:
    return _concatenate([_array(part, copy=None, ndmin=2) for part in tup], dtype=dtype)


@implements(np.hstack)
def _hstack(tup: Any, *, dtype: Any = None) -> Traced:
    parts = [_array(part, copy=None, ndmin=1) for part in tup]
    return _concatenate(parts, int(parts[0].ndim > 1), dtype=dtype)


@implements(np.column_stack)
def _column_stack(tup: Any) -> Traced:
    parts = [_array(part, copy=None, ndmin=1) for part in tup]
    return _concatenate([part[:, None] if part.ndim == 1 else part for part in parts], 1)


def _at_least(ndim: int, *arrays: Any) -> Any:
    results = tuple(_array(a, copy=None, ndmin=ndim) for a in arrays)
    return results[0] if len(results) == 1 else results


implements(np.atleast_1d)(functools.partial(_at_least, 1))
implements(np.atleast_2d)(functools.partial(_at_least, 2))


@implements(np.broadcast_to)
def broadcast_to(array: Any, shape: Any, subok: bool = False) -> Traced:
    """As ``np.broadcast_to``."""
    array, (sizes, axis, lanes) = traced(array), laid_out(shape)
    if common_axis([Traced(np.broadcast_to(0, sizes), INT, axis, lanes), array])[0] != axis:
        refuse(MIXES)
    return Traced(np.broadcast_to(array.cells, sizes), array.dtype, axis, lanes)


@implements(np.broadcast_arrays)
def broadcast_arrays(*args: Any, subok: bool = False) -> tuple[Traced, ...]:
    """As ``np.broadcast_arrays``."""
    shape = entrywise(lambda *_: 0, INT, *args).shape
    return tuple(broadcast_to(array, shape) for array in args)


@implements(np.broadcast_shapes)
def _broadcast_shapes(*shapes: Any) -> tuple[Any, ...]:
    return broadcast_arrays(*(full(shape, 0) for shape in shapes))[0].shape


@implements(np.squeeze, method="squeeze")
def _squeeze(a: Any, axis: Any = None) -> Any:
    a = traced(a)
    if axis is None:
        axis = tuple(k for k in range(-a.ndim, 0) if a.cells.shape[k] == 1 and k != a.axis)
    return _rearranged(np.squeeze, a, axis)


def _with_count(value: Any, count: int) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_with_count(part, count) for part in value)
    if type(value) is Count:
        return count * value.factor
    return refuse(MIXES) if has_particles(value) else value


def _rearranged(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    """A function that only moves entries about. It runs on the cells, so a view stays a view.

    It also runs on the particles' numbers, for two counts of them, to see where their axis goes.
    """
    a = traced(a)

    def run(array: Array, count: int) -> Any:
        named = {name: _with_count(value, count) for name, value in options.items()}
        return function(array, *_with_count(args, count), **named)

    def numbered(count: int) -> Array:
        lanes = np.arange(count).reshape(-1, *[1] * (-1 - (a.axis or 0)))
        return np.zeros(a.cells.shape, int) + lanes

    if a.axis is None and has_particles([*args, *options.values()]):
        refuse(MIXES)
    trials = [] if a.axis is None else [run(numbered(count), count) for count in (5, 7)]
    if isinstance(cells := run(a.cells, 1), np.ndarray):
        return a.like(cells, _particle_axis(cells, *trials))
    return [a.like(part, _particle_axis(part, *t)) for part, *t in zip(cells, *trials, strict=True)]


def _particle_axis(cells: Array, *trials: Array) -> int | None:
    if not trials:
        return None
    for axis in range(-cells.ndim, 0):
        lanes = [np.arange(count).reshape(-1, *[1] * (-1 - axis)) for count in (5, 7)]
        expected = [np.zeros(cells.shape, int) + lane for lane in lanes if cells.shape[axis] == 1]
        if expected and all(map(np.array_equal, trials, expected)):
            return axis
    return refuse(MIXES)


for _name in (
    *("transpose", "swapaxes", "moveaxis", "rollaxis", "expand_dims"),
    *("flip", "flipud", "fliplr", "delete", "diagonal", "split", "array_split", "vsplit"),
):
    implements(getattr(np, _name), method=_name if hasattr(np.ndarray, _name) else None)(
        functools.partial(_rearranged, getattr(np, _name))
    )
METHODS["transpose"] = lambda a, *axes: _rearranged(
    np.transpose, a, (axes[0] if len(axes) == 1 else axes) or None
)


@implements(np.ravel, method="ravel")
def _ravel(a: Any, order: str = "C") -> Any:
    flat = _rearranged(np.ravel, a := traced(a), order)
    return flat if a.axis is None or a.cells.base is None else _maybe_copied(a, flat)


@implements(np.reshape)
def _reshape(a: Any, *args: Any, **options: Any) -> Any:
    result = _rearranged(np.reshape, a := traced(a), *args, **options)
    before, after = ({1, *np.cumprod(array.cells.shape)} for array in (a, result))
    merges = a.axis is not None and a.cells.base is not None and not before <= after
    return _maybe_copied(a, result) if merges else result


METHODS["reshape"] = lambda a, *shape: _reshape(a, shape[0] if shape[1:] == () else shape)


@implements(np.roll)
def _roll(a: Any, shift: Any, axis: Any = None) -> Any:
    a = traced(a)
    if a.axis is not None and (axis is None or a.axis % a.ndim in np.mod(axis, a.ndim).flat):
        refuse(MIXES)
    return a.like(np.roll(a.cells, shift, axis), a.axis)


@implements(np.tile)
def _tile(A: Any, reps: Any) -> Any:
    sizes, axis, lanes = laid_out(reps)
    if axis is None:
        return _rearranged(np.tile, A, sizes)
    A = traced(A)
    if A.axis is not None:
        refuse(MIXES)
    common_axis([A, Traced(np.empty((1,) * -axis, object), INT, axis, lanes)])
    return Traced(np.tile(A.cells, sizes), A.dtype, axis, lanes)


@implements(np.repeat, method="repeat")
def _repeat(a: Any, repeats: Any, axis: int | None = None) -> Any:
    if type(repeats) is not Count:
        return _rearranged(np.repeat, a, repeats, axis)
    a = traced(a) if axis is not None else _rearranged(np.ravel, a)
    shape = list(a.shape)
    if shape[axis or 0] != 1:
        refuse(MIXES)
    shape[axis or 0] = repeats
    return full(shape, a)


@implements(np.diag)
def _diag(v: Any, k: int = 0) -> Any:
    v = traced(v)
    return refuse(MIXES) if v.axis is not None else v.like(np.diag(v.cells, k), None)


@implements(np.take, method="take")
def _take(a: Any, indices: Any, axis: int | None = None, mode: str = "raise") -> Any:
    a = a if isinstance(a, Traced) else np.asarray(a) if not holds_stand_ins(a) else traced(a)
    a, axis = (a.flatten(), 0) if axis is None else (a, axis % a.ndim)
    indices = traced(indices).astype(INT) if traced(indices).dtype == BOOL else traced(indices)
    if mode != "raise":
        size = a.shape[axis]
        indices = indices % size if mode == "wrap" else np.clip(indices, 0, size - 1)
    return get_item(a, (*[slice(None)] * axis, indices)).copy()


@implements(np.take_along_axis)
def _take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    arr, indices = traced(arr), traced(indices)
    axis = _axis_of(axis, arr.ndim)
    if axis == arr.axis:
        refuse(MIXES)
    rows = [arr[..., k : k + 1, *[slice(None)] * (-1 - axis)] for k in range(arr.cells.shape[axis])]
    return _choose(where(indices < 0, indices + len(rows), indices), rows)


@implements(np.choose, method="choose")
def _choose(a: Any, choices: Any, mode: str = "raise") -> Any:
    a, choices = traced(a), list(choices)
    if mode != "raise":
        a = a % len(choices) if mode == "wrap" else np.clip(a, 0, len(choices) - 1)
    insist((a >= 0) & (a < len(choices)))
    chosen = traced(choices[0]).astype(promoted(*choices))
    for k, choice in enumerate(choices):
        chosen = where(a == k, choice, chosen)
    return chosen
