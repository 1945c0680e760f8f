"""Stand-ins for a method's arguments, which note the arithmetic done on them.

A cell is a plain number, a `Column` (one number for each step) or a `Node` (one for each
particle). Arithmetic is done at once by NumPy unless a `Node` takes part. The particles' axis has
length 1, so shapes broadcast as they do for real particles.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._operations import OPERATIONS, kind_of_result
from smckit._compiler._recording import MIXES, Untraceable, recording, refuse

FUNCTIONS: dict[Any, Callable[..., Any]] = {}  # NumPy's other functions, filled by _functions
_DTYPES = {"b": np.bool_, "i": np.int64, "f": np.float64}
_SERIALS = itertools.count()


class Symbol:
    """NumPy's operators and protocols."""

    __slots__ = ()
    shape: Any
    dtype: Any

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            if ufunc is np.matmul:
                return FUNCTIONS[np.dot](*operands)
            return apply(ufunc, *operands)
        if method == "reduce":
            return FUNCTIONS["reduce"](ufunc, *operands, **{"axis": 0, **options})
        return refuse(f"this use of {ufunc.__name__} (in place, say) has no compiled form")

    def __array_function__(self, function: Any, _types: Any, args: Any, options: Any) -> Any:
        if function not in FUNCTIONS:
            refuse(f"{_numpy_name(function)} has no compiled form")
        return FUNCTIONS[function](*args, **options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        notes, cells = recording(), cells_of(self)
        notes.unchecked = True
        if notes.indexing is self:  # NumPy tries __index__ first, and then this
            notes.indexing = None
            return np.array([notes.stand_in(cell) for cell in cells.flat]).reshape(cells.shape)
        return cells.astype(dtype or object)

    def __index__(self) -> int:
        if self.dtype.kind != "i":
            refuse("only whole numbers can index an array here; for a mask, use np.where")
        recording().indexing = self
        raise TypeError("particles can index only a NumPy array")

    def __bool__(self) -> bool:
        refuse("it branches on the particles' values; use np.where")

    def __float__(self) -> float:
        refuse("it needs the particles as plain numbers")

    def __int__(self) -> int:
        return int(float(self))

    def __matmul__(self, other: Any) -> Any:
        return FUNCTIONS[np.dot](self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return FUNCTIONS[np.dot](other, self)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def ndim(self) -> int:
        return cells_of(self).ndim

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        dtype = np.dtype(dtype)
        if dtype.kind not in _DTYPES or (dtype.kind == "f" and dtype.itemsize < 8):
            refuse(f"{dtype} has no compiled form")
        return each(lambda cell: _cast(cell, dtype), self)

    def copy(self) -> Any:
        return wrap(cells_of(self).copy())


class Node(Symbol):
    """One number for each particle: the operation ``name`` on ``operands``, which are cells."""

    __slots__ = ("depth", "kind", "name", "operands", "serial", "whole")

    def __init__(self, name: str, operands: tuple[Any, ...] = (), kind: str = "f") -> None:
        self.name, self.operands, self.kind = name, operands, kind
        self.serial = next(_SERIALS)
        self.depth = len(recording().indices)  # how many indices its constants may depend on
        self.whole: Node | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        recording().unchecked = True
        return (1,)

    @property
    def dtype(self) -> Any:
        return np.dtype(_DTYPES[self.kind])

    def __getitem__(self, key: Any) -> Any:
        return Block(cells_of(self))[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        refuse("it assigns to some of the particles; use np.where")


class Column(Symbol):
    """A single number to the method, which differs from step to step."""

    __slots__ = ("values",)
    shape = ()

    def __init__(self, values: Array) -> None:
        self.values = values

    @property
    def dtype(self) -> Any:
        return self.values.dtype

    def item(self) -> Any:
        """The number, if all steps share it. If not, the steps are traced apart."""
        labels = np.unique(self.values, return_inverse=True)[1]
        if labels.any():
            notes = recording()
            notes.split = labels if notes.split is None else notes.split
            raise Untraceable
        return self.values[0].item()

    def __bool__(self) -> bool:
        return Column(self.values.astype(bool)).item()

    def __float__(self) -> float:
        return float(self.item())

    def __index__(self) -> int:
        return self.item().__index__()

    def __format__(self, style: str) -> str:
        return format(self.item(), style)

    def __repr__(self) -> str:
        return repr(self.item())

    def __hash__(self) -> int:
        return hash(self.item())


class Block(Symbol):
    """An array of cells."""

    __slots__ = ("cells",)

    def __init__(self, cells: Array) -> None:
        self.cells = cells

    @property
    def shape(self) -> tuple[int, ...]:
        recording().unchecked = True
        return self.cells.shape

    @property
    def dtype(self) -> Any:
        return np.result_type(*(_DTYPES[kind_of(cell)] for cell in self.cells.flat))

    @property
    def T(self) -> Any:
        if self.cells.ndim > 1 and has_particles(self.cells):
            refuse("it moves the particles off the last axis")
        return wrap(self.cells.T)

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self.cells)))

    def __getitem__(self, key: Any) -> Any:
        self._check(key)
        return wrap(self.cells[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self._check(key)
        recording().unchecked = True
        cells = cells_of(value)
        self.cells[key] = cells if cells.ndim else cells[()]

    def _check(self, key: Any) -> None:
        """Refuse a key that does anything to the particles' axis."""
        if (type(key) is int and self.cells.ndim > 1) or not has_particles(self.cells):
            return
        if any(isinstance(part, Node | Block) for part in (key if type(key) is tuple else (key,))):
            refuse("it selects among the particles; use np.where")
        order = np.arange(11)
        picked = np.broadcast_to(order, (*self.cells.shape[:-1], order.size))[key]
        if picked.shape[-1:] != order.shape or (picked != order).any():
            refuse(MIXES)


_CELLS = {Node, Column, float, int, bool, np.float64, np.int64, np.bool_}


def _numpy_name(function: Any) -> str:
    return f"{function.__module__.replace('numpy', 'np')}.{function.__name__}"


def has_particles(cells: Array) -> bool:
    """Whether any cell differs from particle to particle."""
    return any(type(cell) is Node for cell in cells.flat)


def kind_of(cell: Any) -> str:
    """``b``, ``i`` or ``f``: whether a cell holds truth values, whole numbers or others."""
    if type(cell) is Node:
        return cell.kind
    if isinstance(cell, float):
        return "f"
    kind = (cell.values if type(cell) is Column else np.asarray(cell)).dtype.kind
    if kind not in "biuf":
        refuse("it uses values that are not real numbers")
    return "i" if kind == "u" else kind


def cells_of(value: Any) -> Array:
    """Any operand as an array of cells."""
    if type(value) is Block:
        return value.cells
    if isinstance(value, Symbol):
        cells = np.empty((1,) if type(value) is Node else (), object)
        cells.fill(value)
        return cells
    if isinstance(value, list | tuple) and value:
        return np.stack(np.broadcast_arrays(*map(cells_of, value)))
    return np.asarray(value).astype(object)


def wrap(cells: Any) -> Any:
    """Undo `cells_of`."""
    if not isinstance(cells, np.ndarray):
        return cells
    if cells.ndim == 0:
        return cells[()]
    if has_particles(cells):
        if cells.shape[-1] != 1:
            refuse(MIXES)
        if cells.ndim == 1:
            return cells[0]
    return Block(cells)


def each(function: Callable[..., Any], *operands: Any) -> Any:
    """A function of cells, broadcast over operands of any shape."""
    return wrap(np.frompyfunc(function, len(operands), 1)(*map(cells_of, operands)))


def apply(function: Any, *operands: Any) -> Any:
    """A ufunc, or ``np.where``, of operands of any shape."""
    if _CELLS.issuperset(map(type, operands)):
        return _on_cells(function, operands)
    return each(lambda *cells: _on_cells(function, cells), *operands)


def where(condition: Any, first: Any, second: Any) -> Any:
    """``np.where``, which gives a cell also when all three are plain numbers."""
    return apply(np.where, condition, first, second)


def _on_cells(function: Any, cells: tuple[Any, ...]) -> Any:
    types = set(map(type, cells))
    if Node in types:
        return _note(function.__name__, cells)
    if Column not in types:
        return function(*cells)[()]
    plain = [cell.values if type(cell) is Column else cell for cell in cells]
    values = function(*plain)
    if values.dtype.kind == "i" and function in (np.power, np.multiply):
        exact = function(*plain, dtype=float)  # Python's own integers do not overflow
        values = values if (abs(exact) < 2.0**62).all() else exact
    return Column(values)


def _note(name: str, cells: tuple[Any, ...]) -> Node:
    first, last = cells[0], cells[-1]
    if name == "power" and type(last) is int and 2 <= last <= 4:
        return first * (first if last == 2 else first ** (last - 1))
    if name == "log" and first.name == "exp":
        return first.operands[0] * 1.0
    if name == "exp" and first.name == "divide" and type(first.operands[1]) is not Node:
        cells = (first.operands[0] * apply(np.divide, 1.0, first.operands[1]),)
    if name not in OPERATIONS:
        refuse(f"{name} has no compiled form")
    name, kind = kind_of_result(name, "".join(map(kind_of, cells)))
    return Node(name, cells, kind)


def _cast(cell: Any, dtype: Any) -> Any:
    if type(cell) is Column:
        return Column(cell.values.astype(dtype))
    if type(cell) is not Node:
        return dtype.type(cell)
    if dtype.kind == cell.kind:
        return cell
    if dtype.kind == "i":  # always the same node, so that it counts as one index
        cell.whole = Node("trunc", (cell,), "i") if cell.whole is None else cell.whole
        return cell.whole
    return cell != 0 if dtype.kind == "b" else Node("positive", (cell,))


def _add_operators() -> None:
    def method(ufunc: Any, reflected: bool = False) -> Any:
        if reflected:
            return lambda self, other: apply(ufunc, other, self)
        return lambda self, *others: apply(ufunc, self, *others)

    def in_place(ufunc: Any) -> Any:
        def update(self: Symbol, other: Any) -> Any:
            recording().unchecked = True  # another name for the same array would not follow
            return apply(ufunc, self, other)

        return update

    binary: dict[str, Any]
    binary = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide}
    binary |= {"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power}
    binary |= {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
    for name, ufunc in binary.items():
        setattr(Symbol, f"__{name}__", method(ufunc))
        setattr(Symbol, f"__r{name}__", method(ufunc, reflected=True))
        setattr(Symbol, f"__i{name}__", in_place(ufunc))
    others: dict[str, Any]
    others = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal}
    others |= {"eq": np.equal, "ne": np.not_equal, "abs": np.absolute, "invert": np.invert}
    for name, other in (others | {"neg": np.negative, "pos": np.positive}).items():
        setattr(Symbol, f"__{name}__", method(other))
    # On an array of objects, which np.array([a, b]) gives, np.exp calls each one's `exp`.
    for name in OPERATIONS:
        if isinstance(function := getattr(np, name, None), np.ufunc):
            setattr(Symbol, name, method(function))


_add_operators()
