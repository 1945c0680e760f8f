"""Entrywise arithmetic on stand-ins, by NumPy's rules for types, and their operators."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from smckit._compiler._arrays import (
    FUNCTIONS,
    WEAK,
    Scalar,
    Selection,
    Traced,
    Within,
    each,
    traced,
)
from smckit._compiler._cells import (
    BOOL,
    FLOAT,
    INT,
    operate,
    require,
    same,
    select,
)
from smckit._compiler._count import misfit
from smckit._compiler._recording import MIXES, recording, refuse

# A type is known by its number, since NumPy's float64 compares equal to Python's float.
_WEAK_CODES: dict[type, int] = {float: -1, int: -2, bool: BOOL.num, np.float64: FLOAT.num}
_USUAL: dict[int, Any] = {dtype.num: dtype for dtype in (FLOAT, INT, BOOL)}
_TYPES: dict[int, Any] = {-1: float, -2: int, **_USUAL}
_POWERS: dict[float, Any] = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}  # as NumPy takes them


def common_axis(operands: list[Traced]) -> tuple[int | None, Any]:
    """The particles' axis and mask once the operands are broadcast together."""
    axis = lanes = None
    for operand in operands:
        if operand.axis is None:
            continue
        if axis is None:
            axis, lanes = operand.axis, operand.lanes
        elif axis != operand.axis or not (lanes is operand.lanes or same(lanes, operand.lanes)):
            refuse(MIXES)
    for operand in operands:
        shape = operand.cells.shape
        if axis is not None and len(shape) >= -axis and shape[axis] != 1:
            refuse(misfit(shape[axis]))
    return axis, lanes


def entrywise(function: Callable[..., Any], dtype: np.dtype, *operands: Any) -> Traced:
    """A function of cells, broadcast over operands of any kind."""
    arrays = [traced(operand) for operand in operands]
    axis, lanes = common_axis(arrays)
    if lanes is None:
        cells = each(function, *[array.cells for array in arrays])
    else:
        with Within(lanes):
            cells = each(function, *[array.cells for array in arrays])
    return (Traced if cells.ndim else Scalar)(cells, dtype, axis, lanes)


def insist(condition: Any) -> None:
    """Leave a particle to NumPy wherever this does not hold."""
    entrywise(require, BOOL, condition)


def _type_of(operand: Any) -> Any:
    """What NumPy's rules of promotion see."""
    kind = type(operand)
    if kind is float or kind is int:
        return kind
    if isinstance(operand, Scalar) and operand.is_weak() and operand.dtype != BOOL:
        return operand.real_type()
    return operand.dtype if isinstance(operand, Traced) else traced(operand).dtype


@functools.cache
def _loop(ufunc: Any, *codes: int) -> tuple[np.dtype, ...]:
    """The types in which NumPy would compute. ``codes`` are those of `_code_of`."""
    types = [_TYPES[code] for code in codes]
    if ufunc is np.where:
        return (
            np.result_type(*(kind(0) if isinstance(kind, type) else kind for kind in types[1:])),
        )
    if not isinstance(ufunc, np.ufunc):
        return (FLOAT,) * (len(types) + 1)
    return ufunc.resolve_dtypes((*types, None))


def _code_of(operand: Any) -> int:
    kind = _type_of(operand)
    code = _WEAK_CODES[kind] if isinstance(kind, type) else kind.num
    _TYPES.setdefault(code, kind)
    return code


def _one_cell(ufunc: Any, operands: tuple[Any, ...]) -> Traced | None:
    """`apply` or `where`, quickly, in the usual case that each operand is a single cell."""
    cells, codes, ndim, axis = [], [], 0, None
    token = recording().token
    for operand in operands:
        kind = type(operand)
        if kind is Traced or kind is Scalar:
            if operand.lanes is not None or operand.token is not token:
                return None
            array, code, axis = operand.cells, operand.dtype.num, operand.axis or axis
        elif kind is np.ndarray:
            array, code = operand, operand.dtype.num
        elif kind in _WEAK_CODES:
            cells.append(operand)
            codes.append(_WEAK_CODES[kind])
            continue
        else:
            return None
        if array.size != 1 or array.ndim > 1 or code not in _USUAL:
            return None
        cells.append(array.item())
        codes.append(code)
        ndim |= array.ndim
    loop = _loop(ufunc, *codes)
    result = np.empty((1,) * ndim, object)
    result.fill(select(*cells, *loop) if ufunc is np.where else operate(ufunc, loop, *cells))
    return (Traced if ndim or ufunc is np.where else Scalar)(result, loop[-1], axis)


def apply(ufunc: Any, *operands: Any) -> Traced:
    """A ufunc with one result."""
    if (result := _one_cell(ufunc, operands)) is not None:
        return result
    for operand in operands:
        if type(operand) is Selection:
            return operand.__array_ufunc__(ufunc, "__call__", *operands)
    loop = _loop(ufunc, *map(_code_of, operands))
    return entrywise(functools.partial(operate, ufunc, loop), loop[-1], *operands)


def promoted(*operands: Any) -> np.dtype:
    """As ``np.result_type``."""
    return _loop(np.where, BOOL.num, *map(_code_of, operands))[0]


def where(condition: Any, first: Any, second: Any) -> Traced:
    """As ``np.where``."""
    if (chosen := _one_cell(np.where, (condition, first, second))) is not None:
        return chosen
    dtype = promoted(first, second)
    chosen = entrywise(functools.partial(select, dtype=dtype), dtype, condition, first, second)
    return chosen if chosen.ndim else Traced(chosen.cells, dtype)


def store(target: Traced, value: Any) -> None:
    """``target[...] = value``."""
    value = traced(value).astype(target.dtype, copy=False)
    if common_axis([target, value])[0] != target.axis:
        refuse("it writes particles into an array whose shape does not come from theirs")
    target.cells[...] = value.cells


def store_result(target: Traced, result: Traced, casting: Any = "same_kind") -> Traced:
    """A ufunc's ``out``, under its stricter rules."""
    if not np.can_cast(result.dtype, target.dtype, casting):
        raise TypeError(f"Cannot cast ufunc output from {result.dtype} to {target.dtype}")
    if result.ndim > target.ndim:
        raise ValueError("non-broadcastable output operand")
    store(target, result)
    return target


BINARY: dict[str, Any] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power, "matmul": np.matmul},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
    **{"lshift": np.left_shift, "rshift": np.right_shift},
}
COMPARISONS: dict[str, Any] = {
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal},
}
UNARY: dict[str, Any] = {"abs": np.abs, "invert": np.invert, "neg": np.negative, "pos": np.positive}


def _power(base: Traced, exponent: Any) -> Any:
    if base.ndim and type(exponent) in WEAK and base.dtype == FLOAT and exponent in _POWERS:
        return apply(_POWERS[exponent], base)
    return apply(np.power, base, exponent)


def _add_operators() -> None:
    def method(ufunc: Any, reflected: bool = False) -> Any:
        def multiply(_: Any, *operands: Any) -> Any:
            return FUNCTIONS[np.matmul](*operands)

        run = multiply if ufunc is np.matmul else apply
        if reflected:
            return lambda self, other: run(ufunc, other, self)
        return lambda self, *others: run(ufunc, self, *others)

    def in_place(name: str) -> Any:
        def update(self: Traced, other: Any) -> Any:
            result = getattr(self, name)(other)
            return result if isinstance(self, Scalar) else store_result(self, result)

        return update

    for name, ufunc in (BINARY | COMPARISONS | UNARY).items():
        setattr(Traced, f"__{name}__", _power if name == "pow" else method(ufunc))
    for name, ufunc in BINARY.items():
        setattr(Traced, f"__r{name}__", method(ufunc, reflected=True))
        setattr(Traced, f"__i{name}__", in_place(f"__{name}__"))


_add_operators()
