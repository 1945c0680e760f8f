"""Stand-ins for arrays, which note the arithmetic done on them.

A stand-in holds a NumPy array of cells, so views, aliases and writes in place share storage just
as the real arrays' would. The particles' axis has length 1 there, and the stand-in knows which
axis that is. Its length is a `Count`, whose value is never known.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from smckit._base._protocols import Array
from smckit._base._stand_in import StandIn
from smckit._compiler._cells import (
    BOOL,
    FLOAT,
    INT,
    Column,
    Node,
    cast,
    operate,
    require,
    same,
    select,
)
from smckit._compiler._recording import MIXES, Retrace, agree, recording, refuse

# What other modules teach the stand-ins: functions by NumPy's object, methods by name.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
METHODS: dict[str, Callable[..., Any]] = {}

_WEAK = {float: FLOAT, int: INT, bool: BOOL}
# A type is known by its number, since NumPy's float64 compares equal to Python's float.
_WEAK_CODES: dict[type, int] = {float: -1, int: -2, bool: BOOL.num, np.float64: FLOAT.num}
_USUAL: dict[int, Any] = {dtype.num: dtype for dtype in (FLOAT, INT, BOOL)}
_TYPES: dict[int, Any] = {-1: float, -2: int, **_USUAL}
_SEQUENCES = (list, tuple)
_POWERS: dict[float, Any] = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}  # as NumPy takes them


class Count(StandIn):
    """The number of particles, or of those in the mask ``lanes``, times ``factor``."""

    __slots__ = ("factor", "lanes")
    __array_ufunc__ = None

    def __init__(self, lanes: Any = None, factor: int = 1) -> None:
        self.lanes, self.factor = lanes, factor

    def _compare(self, other: Any) -> int:
        """The sign of the difference. A method is taken to be written for several particles."""
        if type(other) is Count and same(self.lanes, other.lanes):
            return self.factor - other.factor
        if self.lanes is not None and isinstance(other, int) and other == 0:
            return int(some(self.lanes))
        if self.lanes is None and isinstance(other, int | np.integer):
            if other > 1:
                refuse(_misfit(other))
            return 1
        return self.__index__()

    def __eq__(self, other: object) -> bool:
        return other is not None and self._compare(other) == 0

    def __lt__(self, other: Any) -> bool:
        return self._compare(other) < 0

    def __gt__(self, other: Any) -> bool:
        return self._compare(other) > 0

    def __le__(self, other: Any) -> bool:
        return self._compare(other) <= 0

    def __ge__(self, other: Any) -> bool:
        return self._compare(other) >= 0

    def __bool__(self) -> bool:
        return self._compare(0) > 0

    def __hash__(self) -> int:
        return self.factor

    def __repr__(self) -> str:
        return "n" if self.factor == 1 else f"{self.factor} n"

    def __index__(self, *_: Any) -> NoReturn:
        refuse("it depends on the number of particles, and compiled code sees one at a time")

    __float__ = __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __index__
    __truediv__ = __rtruediv__ = __floordiv__ = __rfloordiv__ = __mod__ = __pow__ = __index__


def some(mask: Any) -> bool:
    """The answer to "does this hold for any particle?". The tracer tries both, and compares."""
    if type(mask) is not Node:
        return bool(Scalar(boxed(mask, ()), BOOL))
    notes = recording()
    notes.questions.append(mask)
    if len(notes.answers) < len(notes.questions):
        notes.answers.append(True)
    answer = notes.answers[len(notes.questions) - 1]
    if answer is None:
        require(Node("logical_not", mask))
    return bool(answer)


def _misfit(length: Any) -> str:
    return (
        f"an axis of length {length} meets the particles' axis; give one constant for each "
        "component as a column of shape (d, 1)"
    )


class Traced(StandIn):
    """An array.

    Attributes
    ----------
    cells : ndarray of objects
    dtype : numpy.dtype
    axis : int or None
        The particles' axis, counted from the end, if there is one.
    lanes : cell or None
        If the array has only some of the particles, the mask that selected them.
    """

    __slots__ = ("axis", "cells", "dtype", "lanes", "token")
    __hash__: Any = None

    def __init__(self, cells: Array, dtype: Any, axis: int | None = None, lanes: Any = None):
        self.cells, self.dtype, self.axis, self.lanes = cells, dtype, axis, lanes
        self.token = recording().token

    def like(self, cells: Array, axis: int | None) -> "Traced":
        """Other cells of the same type, for the same particles."""
        return Traced(cells, self.dtype, axis, self.lanes)

    @property
    def shape(self) -> tuple[Any, ...]:
        shape: list[Any] = list(self.cells.shape)
        if self.axis is not None:
            shape[self.axis] = Count(self.lanes)
        return tuple(shape)

    @property
    def ndim(self) -> int:
        return self.cells.ndim

    @property
    def size(self) -> Any:
        size = self.cells.size
        return size if self.axis is None or not size else Count(self.lanes, size)

    @property
    def T(self) -> Any:
        return self.like(self.cells.T, self.axis and -self.ndim - 1 - self.axis)

    @property
    def real(self) -> Any:
        return self

    def __getattr__(self, name: str) -> Any:
        if name in METHODS:
            return functools.partial(METHODS[name], self)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            refuse(f"an array's {name} has no compiled form")
        raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc not in FUNCTIONS:
            return apply(ufunc, *operands)
        return FUNCTIONS["ufunc"](ufunc, method, *operands, **options)

    def __array_function__(self, function: Any, _types: Any, args: Any, options: Any) -> Any:
        return FUNCTIONS["call"](function, args, options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        array = np.array(self.plain(), dtype)
        array.setflags(write=bool(copy))  # a write would not reach the cells
        return array

    def plain(self) -> Any:
        """The real array, if it is the same at all steps. If not, the steps are traced apart."""
        if self.axis is not None:
            refuse("it needs the particles as plain numbers")
        array = np.empty(self.cells.shape, self.dtype)
        for place, cell in np.ndenumerate(self.cells):
            array[place] = _common_value(cell) if type(cell) is Column else cell
        return array

    def __bool__(self) -> bool:
        if self.axis is not None:
            refuse("it branches on the particles' values; use np.where")
        if self.cells.size == 1 and type(cell := self.cells.item()) is Column:
            agree(truth := cast(cell, self.dtype, BOOL).values)
            return bool(truth[0])
        return bool(self.plain())

    def __float__(self) -> float:
        return float(self.plain())

    def __int__(self) -> int:
        return int(self.plain())

    def __index__(self) -> int:
        if self.axis is not None:
            refuse(
                "the particles index something that the compiler cannot see into; make it a NumPy "
                "array, held by the model"
            )
        return operator.index(self.plain())

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        if self.axis == -self.ndim:
            refuse(MIXES)
        return iter([self[row] for row in range(len(self))])

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int and self.axis == -1 and self.cells.ndim > 1:
            return Traced(self.cells[key], self.dtype, -1, self.lanes)
        return FUNCTIONS[operator.getitem](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        FUNCTIONS[operator.setitem](self, key, value)

    def __repr__(self) -> str:
        return f"<{self.dtype} array of shape {self.shape}>"

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, _memo: Any) -> Any:
        return self.copy()

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> Any:
        return other // self, other % self

    def __pow__(self, exponent: Any) -> Any:
        if self.ndim and type(exponent) in _WEAK and self.dtype == FLOAT and exponent in _POWERS:
            return apply(_POWERS[exponent], self)
        return apply(np.power, self, exponent)

    def copy(self, order: Any = "C") -> Any:
        return type(self)(self.cells.copy(), self.dtype, self.axis, self.lanes)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self.copy() if copy else self
        with _On(self.lanes):
            cells = each(functools.partial(cast, source=self.dtype, target=dtype), self.cells)
        return (Scalar if isinstance(self, Scalar) else Traced)(cells, dtype, self.axis, self.lanes)

    def as_counts(self) -> Any:
        if self.dtype != FLOAT:
            return self.astype(INT, copy=False)
        return Traced(self.cells, INT, self.axis, self.lanes)

    # The other operators are added below.
    __floordiv__: Any
    __rfloordiv__: Any
    __mod__: Any
    __rmod__: Any


class Scalar(Traced):
    """A NumPy scalar, which differs from step to step. Nothing changes it in place."""

    __slots__ = ()

    def plain(self) -> Any:
        return super().plain()[()]

    def __hash__(self) -> int:
        return hash(self.plain())

    def __repr__(self) -> str:
        return repr(self.plain())

    def __str__(self) -> str:
        return str(self.plain())

    def __format__(self, style: str) -> str:
        return format(self.plain(), style)

    def __round__(self, digits: Any = None) -> Any:
        return FUNCTIONS["by_step"](round, self, digits)

    def __setitem__(self, key: Any, value: Any) -> None:
        raise TypeError(f"'{self.dtype}' object does not support item assignment")

    def real_type(self) -> type:
        """The type of what this stands for."""
        return self.dtype.type

    def listed(self) -> list[Any] | None:
        """The value at each step; None if they are known to be the same."""
        cell = self.cells.item()
        return list(cell.values.astype(self.dtype)) if type(cell) is Column else None

    def is_weak(self) -> bool:
        """Whether this is one of Python's numbers, which take the type of the array they meet."""
        return False


class Selection(StandIn, NDArrayOperatorsMixin):
    """``whole[mask]`` for a mask of several axes: flat, so good only for entrywise arithmetic."""

    def __init__(self, whole: Traced, mask: Traced) -> None:
        self.whole, self.mask = whole, mask.copy()

    def matches(self, mask: Traced) -> bool:
        """Whether the same entries are selected."""
        mine = self.mask.cells
        return mine.shape == mask.cells.shape and all(map(same, mine.flat, mask.cells.flat))

    def entries(self, other: Any) -> Any:
        """Another operand, laid out like the whole."""
        if type(other) is Selection and self.matches(other.mask):
            return other.whole
        if type(other) is Selection or traced(other).ndim:
            refuse(MIXES)
        return other

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature or options.keys() - {"out"}:
            refuse(MIXES)
        out = {"out": self.entries(options["out"][0])} if options else {}
        return Selection(ufunc(*map(self.entries, operands), **out), self.mask)

    def __getattr__(self, name: str) -> NoReturn:
        refuse(MIXES)

    def __bool__(self) -> NoReturn:
        refuse(MIXES)


class Table(np.ndarray):
    """A real array, which stand-ins can index. Those that a model sees are all of this class."""

    def __getitem__(self, key: Any) -> Any:
        if holds_stand_ins(key):
            return FUNCTIONS[operator.getitem](self, key)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if holds_stand_ins((key, value)):
            key, value = written_plainly(self, (key, value))
        super().__setitem__(key, value)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(Table)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))

    def copy(self, order: Any = "C") -> Any:
        return fresh(self.view(np.ndarray).copy(order))

    def dot(self, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return np.dot(self, *args, **options)

    def take(self, indices: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        if holds_stand_ins(indices):
            return FUNCTIONS[np.take](self, indices, *args, **options)
        return super().take(indices, *args, **options)

    def searchsorted(self, v: Any, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        return np.searchsorted(self.view(np.ndarray), v, *args, **options)


def fresh(array: Array) -> Any:
    """A new real array, as the model gets it."""
    if recording().deferring and array.ndim and array.dtype.kind in "biuf" and array.size <= 1024:
        return traced(array)
    return array.view(Table)


def written_plainly(target: Array, values: Any) -> Any:
    """Stand-ins as the real values that a real array needs; or else the trace starts again."""
    notes = recording()
    if not target.flags.writeable:
        raise ValueError("assignment destination is read-only")
    if has_particles(values):
        refuse("it writes particles into an array whose shape does not come from theirs")
    if notes.deferring is None:
        notes.wants_deferring = True
        raise Retrace
    return plain(values)


def plain(value: Any) -> Any:
    """Any value with its stand-ins made real. Steps at which they differ are traced apart."""
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return value.plain() if isinstance(value, Traced) else value


def _common_value(column: Column) -> Any:
    values = column.values
    recording().by_value |= column.tape is None or column.tape.of_steps or values.size > 1
    if values.dtype == object:
        known: dict[Any, int] = {}
        agree(np.array([known.setdefault((type(v), repr(v)), len(known)) for v in values]))
    else:
        agree(values.view(np.int64) if values.dtype == FLOAT else values)
    return values[0]


def holds_stand_ins(value: Any) -> bool:
    """Whether a value, or anything in nested lists, tuples and slices, is a stand-in."""
    if isinstance(value, _SEQUENCES):
        return any(map(holds_stand_ins, value))
    if type(value) is slice:
        return holds_stand_ins((value.start, value.stop, value.step))
    return isinstance(value, StandIn)


def has_particles(value: Any) -> bool:
    """The same, for a stand-in that has to do with the particles."""
    if isinstance(value, list | tuple):
        return any(map(has_particles, value))
    return value.axis is not None if isinstance(value, Traced) else isinstance(value, StandIn)


def boxed(cell: Any, shape: tuple[int, ...] = (1,)) -> Array:
    """An array of cells, all this one."""
    cells = np.empty(shape, object)
    cells.fill(cell)
    return cells


def traced(value: Any) -> Traced:
    """Any operand as a stand-in. A list is stacked, as by ``np.array``."""
    if isinstance(value, Traced):
        if value.token is not recording().token:
            refuse("it uses a value that it kept from an earlier call", impure=True)
        if type(value) is Traced or type(value) is Scalar:
            return value
        if value.dtype == object:
            refuse("it mixes particles with values that are not real numbers")
        return Scalar(value.cells, value.dtype)  # one of Python's numbers becomes NumPy's
    if type(value) in _WEAK:
        return Scalar(boxed(value, ()), _WEAK[type(value)])
    if type(value) is Count:
        value.__index__()
    if isinstance(value, StandIn):
        refuse(MIXES)
    if holds_stand_ins(value):
        return FUNCTIONS[np.stack](value)
    if isinstance(value, np.ndarray) and type(value) not in (np.ndarray, Table):
        refuse(f"arithmetic with a {type(value).__name__} has no compiled form")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or hasattr(value, "iloc"):
        refuse(f"it mixes particles with values that are not real numbers: {value!r:.40}")
    return (Traced if array.ndim else Scalar)(array.astype(object), array.dtype)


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
            refuse(_misfit(shape[axis]))
    return axis, lanes


def each(function: Callable[..., Any], *arrays: Array) -> Array:
    """A function of cells, broadcast over arrays of them."""
    if math.prod([array.size for array in arrays]) == 1:
        shape = max([array.shape for array in arrays])
        return boxed(function(*[array.item() for array in arrays]), shape)
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


class _On:
    """Within this, conditions need only hold for the particles in ``lanes``."""

    def __init__(self, lanes: Any) -> None:
        self._lanes = lanes

    def __enter__(self) -> None:
        recording().lanes = self._lanes

    def __exit__(self, *_: Any) -> None:
        recording().lanes = None


def entrywise(function: Callable[..., Any], dtype: np.dtype, *operands: Any) -> Traced:
    """A function of cells, broadcast over operands of any kind."""
    arrays = [traced(operand) for operand in operands]
    axis, lanes = common_axis(arrays)
    if lanes is None:
        cells = each(function, *[array.cells for array in arrays])
    else:
        with _On(lanes):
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
        if name != "pow":
            setattr(Traced, f"__{name}__", method(ufunc))
    for name, ufunc in BINARY.items():
        setattr(Traced, f"__r{name}__", method(ufunc, reflected=True))
        setattr(Traced, f"__i{name}__", in_place(f"__{name}__"))


_add_operators()
