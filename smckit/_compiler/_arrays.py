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
    cast,
    same,
)
from smckit._compiler._count import Count
from smckit._compiler._recording import MIXES, agree, recording, refuse

# What other modules teach the stand-ins: functions by NumPy's object, methods by name.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
METHODS: dict[str, Callable[..., Any]] = {}
LENT: set[type] = {np.ndarray}  # the classes of real arrays that add no arithmetic of their own

WEAK = {float: FLOAT, int: INT, bool: BOOL}
_SEQUENCES = (list, tuple)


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

    def copy(self, order: Any = "C") -> Any:
        return type(self)(self.cells.copy(), self.dtype, self.axis, self.lanes)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        dtype = np.dtype(dtype)
        if dtype == self.dtype:
            return self.copy() if copy else self
        with Within(self.lanes):
            cells = each(functools.partial(cast, source=self.dtype, target=dtype), self.cells)
        return (Scalar if isinstance(self, Scalar) else Traced)(cells, dtype, self.axis, self.lanes)

    def as_counts(self) -> Any:
        if self.dtype != FLOAT:
            return self.astype(INT, copy=False)
        return Traced(self.cells, INT, self.axis, self.lanes)

    # `_arithmetic` adds the other operators.
    __pow__: Any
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
    if type(value) in WEAK:
        return Scalar(boxed(value, ()), WEAK[type(value)])
    if type(value) is Count:
        value.__index__()
    if isinstance(value, StandIn):
        refuse(MIXES)
    if holds_stand_ins(value):
        return FUNCTIONS[np.stack](value)
    if isinstance(value, np.ndarray) and type(value) not in LENT:
        refuse(f"arithmetic with a {type(value).__name__} has no compiled form")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or hasattr(value, "iloc"):
        refuse(f"it mixes particles with values that are not real numbers: {value!r:.40}")
    return (Traced if array.ndim else Scalar)(array.astype(object), array.dtype)


def each(function: Callable[..., Any], *arrays: Array) -> Array:
    """A function of cells, broadcast over arrays of them."""
    if math.prod([array.size for array in arrays]) == 1:
        shape = max([array.shape for array in arrays])
        return boxed(function(*[array.item() for array in arrays]), shape)
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


class Within:
    """Within this, conditions need only hold for the particles in ``lanes``."""

    def __init__(self, lanes: Any) -> None:
        self._lanes = lanes

    def __enter__(self) -> None:
        recording().lanes = self._lanes

    def __exit__(self, *_: Any) -> None:
        recording().lanes = None
